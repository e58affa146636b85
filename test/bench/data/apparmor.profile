# Confines the measured process and all that it runs. /mnt/secret is left out.
abi <abi/3.0>,

profile bench {
  capability,
  signal,
  unix,
  / r,
  /dev/null rw,
  /{etc,proc,sys}/** r,
  /{usr,local}/** rmix,
  /mnt/work/{,**} rwlkmix,
}
