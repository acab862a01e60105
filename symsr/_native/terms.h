/* The records that pass from stage to stage, as in symsr/_numeric/terms.py. */

/* Counts below this may have lost digits, or everything, to underflow. */
#define FAINT 1e-200

/* Along x or along y, the sources sit at middle +- half, in waists. */
typedef struct {
    lanes middle, half;
    lanes half_slope; /* how fast `half` grows with the separation, for the slopes */
} axis;

/* WIDTH points. A stage sets `redo` for those at which it may have lost digits. */
typedef struct {
    axis axes[2];
    lanes brightness, imbalance, waist;
    lanes dark_level; /* added to the dark counts of every detector */
    lanes bunching;  /* 1/m, for m temporal modes */
    lanes sensor[2]; /* a camera's length along x and y, in waists */
    ptrdiff_t dark_row[WIDTH], crosstalk_row[WIDTH], power_row[WIDTH];
    flags at_zero; /* d = 0, where ratios exist only as limits */
    flags redo;
} block;

/* The two sources' overlaps with a mode as their even and odd parts, and those parts' slopes. */
enum { MEAN, ODD, MEAN_SLOPE, ODD_SLOPE, FIELDS };
typedef struct {
    lanes part[FIELDS];
} fields;

/* The photons at one output: their row of U, and the slope D of their mean U0 + U1. */
enum { COLUMNS = 4 };
typedef struct {
    lanes column[COLUMNS], slope;
} photon_terms;

/* For equal sources: the part of the mean that is odd when they trade places, and two slopes. */
typedef struct {
    lanes odd, even_slope, odd_slope;
} contrast;

/* Where the sorter or the camera leaves its results: one of the two, as the task needs.
   A camera works out only the terms that are `wanted`. */
enum { ALL_TERMS = 1, SLOPE_TERM = 2, ODD_TERM = 4, EVEN_SLOPE_TERM = 8, ODD_SLOPE_TERM = 16 };
typedef struct {
    int wanted;
    photon_terms *photons;
    contrast *contrasts;
} outputs;

/* Each point's matrix in a table of matrices with `size` doubles. */
typedef struct {
    const double *of[WIDTH];
    int shared; /* whether all points have the same one */
} matrices;

INLINE matrices matrices_in(const double *table, ptrdiff_t size, const ptrdiff_t rows[WIDTH]) {
    matrices found = {.shared = 1};
    EACH_LANE(lane) {
        found.of[lane] = table + size * rows[lane];
        found.shared &= rows[lane] == rows[0];
    }
    return found;
}

/* An entry of each. Callers pass `shared` as a constant, so that the test leaves their loops. */
INLINE lanes entry(const matrices *each, ptrdiff_t place, int shared) {
    if (shared) return SAME(each->of[0][place]);
    double values[WIDTH];
    EACH_LANE(lane) values[lane] = each->of[lane][place];
    return gathered(values);
}

/* Hands out the memory of one call. With no `start`, it only adds up what is asked for. */
typedef struct {
    char *start;
    size_t used;
} arena;

static void *take(arena *memory, ptrdiff_t count, size_t size) {
    void *place = memory->start ? memory->start + memory->used : NULL;
    memory->used += (size_t)count * size;
    return place;
}
