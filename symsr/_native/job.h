/* One call from Python: what to compute, for which measurement, at which points.

   The extension takes the points through the same stages as symsr/_numeric/stages.py, several
   at a time. All physics is in generated/arithmetic.h; the files here hold the loops around it.

       module.c                        reads the arguments, and picks the instruction set
       avx512.c, avx2.c, baseline.c    each compiles loops.h for one vector width
       loops.h                         goes through the points, and through the stages:
       gaussian.h, sorter.h, camera.h, detectors.h, solve.h; their records are in terms.h */

#include <stddef.h>

/* The result of one point has this shape, for K detectors (outputs, in the last two). */
typedef enum {
    SENSITIVITY,  /* (): M */
    WEIGHTS,      /* (K): at unit norm */
    MOMENTS,      /* (7, K): the mean, the diagonal, the four columns of U, and D per length */
    PHOTON_TERMS, /* (5, K): the columns of U, and D per waist, before the detectors */
    CONTRAST      /* (3, K): as the record of that name */
} task;

/* The numbers that every point has. SIDE and HEIGHT are in waists; a ROW is a row of a table. */
enum {
    SEPARATION, BRIGHTNESS, IMBALANCE, ANGLE, WAIST, TEMPORAL_MODES, OFFSET_X, OFFSET_Y,
    SIDE, HEIGHT, DARK_ROW, CROSSTALK_ROW, POWER_ROW, NUMBERS
};

/* The rows of the readout's table. */
enum { GAIN, BIAS, READ_NOISE, EXCESS_NOISE, READOUT_ROWS };

/* A double for each point, `stride` bytes apart; 0 if all share one. */
typedef struct {
    const char *data;
    ptrdiff_t stride;
} per_point;

typedef struct job {
    task task;
    int along; /* slopes are for sources that part along x (0), y (1) or their own line (-1) */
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
int run_avx512(const job *job);
int run_avx2(const job *job);
int run_baseline(const job *job);
