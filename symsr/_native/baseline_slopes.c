#include "unfused.h"

#define SLOPES
#include "baseline.c"
