#include "unfused.h"

#define SLOPES
#include "avx512.c"
