#include "unfused.h"

#define SLOPES
#include "avx2.c"
