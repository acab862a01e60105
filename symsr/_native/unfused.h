/* The loops of slopes.h use no fused multiply-adds. A slope that vanishes by symmetry must be
   exactly zero, or its rounding would pass for a signal, and a fused a b - a b is not zero. */

#ifdef __clang__
#pragma clang fp contract(off)
#else
#pragma GCC optimize("fp-contract=off")
#endif
