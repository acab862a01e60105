/* One call from Python: what to compute, for which measurement, at which points.

   The extension takes the points through the same stages as symsr/_numeric/stages.py, several
   at a time. All physics is in generated/arithmetic.h; the files here hold the loops around it.

       module.c                        reads the arguments, and picks the instruction set
       avx512.c, avx2.c, baseline.c    each compiles loops.h for one vector width, and again for
                                       slopes.h in the file of the same name with _slopes
       loops.h                         goes through the points; separation.h or slopes.h takes
                                       each block of them through the stages:
       gaussian.h, sorter.h, camera.h, detectors.h, solve.h; their records are in terms.h */

#include <stddef.h>

/* The result of one point has this shape, for K detectors and n slopes. */
typedef enum {
    SENSITIVITY, /* (): M */
    WEIGHTS,     /* (K): at unit norm */
    MOMENTS,     /* (6 + n, K): the mean, the diagonal, the four columns of U, and the slopes */
    TERMS,       /* the same in photoelectrons and per waist, not in the user's units */
    JOINT        /* (2): M for the last slope with the others unknown, and its relative rounding */
} task;

/* What a slope may be taken with respect to. The lengths come last. */
enum {
    BY_ANGLE, BY_BRIGHTNESS, BY_IMBALANCE, BY_DARK_COUNTS,
    BY_SEPARATION, BY_OFFSET_X, BY_OFFSET_Y, BY_WAIST, BY_CENTRED,
    MOST_SLOPES, FIRST_LENGTH = BY_SEPARATION
};

/* The numbers that every point has. SIDE and HEIGHT are in waists; a ROW is a row of a table. */
enum {
    SEPARATION, BRIGHTNESS, IMBALANCE, ANGLE, WAIST, TEMPORAL_MODES, OFFSET_X, OFFSET_Y,
    DARK_LEVEL, SIDE, HEIGHT, DARK_ROW, CROSSTALK_ROW, POWER_ROW, NUMBERS
};

/* The rows of the readout's table. */
enum { GAIN, BIAS, READ_NOISE, EXCESS_NOISE, READOUT_ROWS };

/* A double for each point, `stride` bytes apart; 0 if all share one. */
typedef struct {
    const char *data;
    ptrdiff_t stride;
} per_point;

/* A long call looks for Ctrl-C now and then: after so many detectors or entries of a matrix, which
   take well under a second. */
#define WORK_BETWEEN_CHECKS 2000000
typedef struct {
    ptrdiff_t work;
    int is_interrupted;
    void *thread; /* Python's state, while the loops run without its lock */
} watch;
void look_for_interrupt(watch *watch);

typedef struct job {
    task task;
    const char *slopes; /* a BY_ value for each */
    int slope_count;
    watch *watch;
    ptrdiff_t points, outputs, detectors; /* the last two differ only through `powers` */
    per_point numbers[NUMBERS];

    ptrdiff_t pixels[2]; /* of a camera along x and y; 0 for a sorter */
    ptrdiff_t modes;
    const ptrdiff_t *indices[2]; /* n and m of each mode */
    const double *crosstalk;     /* (rows, outputs, modes, real and imaginary), or NULL */
    const double *powers;        /* (rows, detectors, outputs), or NULL */

    const double *dark_counts; /* (rows, dark_columns), with one column or one per detector */
    ptrdiff_t dark_columns;
    int thermal; /* whether the dark counts are thermal, rather than Poisson */
    const double *readout; /* (READOUT_ROWS, readout_columns), with columns as above */
    ptrdiff_t readout_columns;

    /* `size` numbers for each point. NaN as the first one hands the point back, to be redone. */
    double *results;
    ptrdiff_t size;
} job;

/* Each returns 0, or -1 if it has no memory. */
typedef int loops(const job *job);
loops separation_avx512, separation_avx2, separation_baseline;
loops slopes_avx512, slopes_avx2, slopes_baseline;
