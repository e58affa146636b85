/*
 * From 2.38, glibc's headers redirect scanf and strtol to symbols that older versions lack.
 * Without that, a PAM module built on Debian 13 also loads on Debian 12.
 */
#define _GNU_SOURCE
#include <features.h>

#undef __GLIBC_USE_C2X_STRTOL
#undef __GLIBC_USE_C23_STRTOL
#define __GLIBC_USE_C2X_STRTOL 0
#define __GLIBC_USE_C23_STRTOL 0
