/* offload INTERFACE tso|gro 0|1, as ethtool -K does. */
#include <err.h>
#include <linux/ethtool.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

int main(int argc, char **argv)
{
	struct ethtool_value setting = { 0 };
	struct ifreq request = { 0 };

	if (argc != 4)
		errx(2, "usage: offload INTERFACE tso|gro 0|1");
	setting.cmd = strcmp(argv[2], "gro") ? ETHTOOL_STSO : ETHTOOL_SGRO;
	setting.data = atoi(argv[3]);
	strncpy(request.ifr_name, argv[1], IFNAMSIZ - 1);
	request.ifr_data = (void *)&setting;
	if (ioctl(socket(AF_INET, SOCK_DGRAM, 0), SIOCETHTOOL, &request))
		err(1, "%s", argv[1]);
	return 0;
}
