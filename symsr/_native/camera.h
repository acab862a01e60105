/* The camera: every term of a pixel is a short sum of products of an x and a y integral.

   symsr/_numeric/optics/pixels.py and ../camera.py explain the method, and the limits used here. */

#define CLOSE 0.25
#define SERIES_TERMS 20
#define BROAD_PIXEL 0.25

enum { PLUS, MINUS, CROSS, PLUS_SLOPE, MINUS_SLOPE, INTEGRALS };
enum { MEAN_SLOPE_PART = 3, ODD_SLOPE_PART };
/* The rows of the matrices that take a pixel's y integrals to its terms. */
enum { ROW_U0, ROW_SLOPE = 3, ROW_ODD, ROW_ODD_SLOPE, ROWS };

/* The two images over one pixel's extent along one axis. */
typedef struct {
    lanes sides[INTEGRALS], parts[INTEGRALS];
    flags close; /* where the images differ so little that a series gave `parts` */
} integrals;

static void by_sides(const axis *axis, lanes centre, lanes reach, lanes imbalance, integrals *found) {
    lanes plus[2], minus[2], centred[2], shift[2], *sides = found->sides, *parts = found->parts;
    pixel_light(centre - axis->half, reach, plus);
    pixel_light(centre + axis->half, reach, minus);
    pixel_light(centre, reach, centred);
    pixel_shift(axis->half, shift);
    sides[PLUS] = plus[0];
    sides[MINUS] = minus[0];
    sides[CROSS] = shift[0] * centred[0];
    sides[PLUS_SLOPE] = plus[1] * axis->half_slope;
    sides[MINUS_SLOPE] = minus[1] * -axis->half_slope;
    pixel_from_sides(sides[0], sides[1], sides[2], sides[3], sides[4], imbalance, parts);
    const flags by_edges = (reach > BROAD_PIXEL) & (lanes_abs(imbalance) < 0.5);
    if (!any(by_edges)) return;
    const lanes even_slope = pixel_edges(centre, reach, axis->half) * axis->half_slope;
    const lanes mean_slope = mean_from_parity(even_slope, parts[ODD_SLOPE_PART], imbalance);
    parts[MEAN_SLOPE_PART] = choose(by_edges, mean_slope, parts[MEAN_SLOPE_PART]);
}

static void by_series(const axis *axis, lanes centre, lanes reach, lanes imbalance,
                      lanes parts[INTEGRALS]) {
    const lanes distance = lanes_abs(centre), sign = CHOOSE(centre < 0.0, -1.0, 1.0);
    lanes light[2], shift[2];
    pixel_light(distance, reach, light);
    pixel_shift(axis->half, shift);
    lanes moment = light[0], edges = light[1], previous = {0}, power = shift[0];
    lanes upper = pixel_outer_edge(distance, reach);
    /* Of the term n = 0, the other even terms, and the odd ones. */
    lanes moment_sums[3] = {0}, edge_sums[3] = {0};
    for (int n = 0; n < SERIES_TERMS; n++) {
        const int kind = n == 0 ? 0 : 1 + n % 2;
        moment_sums[kind] += power * moment;
        edge_sums[kind] += power * edges * sign * axis->half_slope;
        power *= sign * shift[1] * (1.0 / (n + 1));
        lanes next[3];
        pixel_moment_step(previous, edges, upper, distance, reach, SAME((double)n), next);
        previous = moment;
        moment = next[0];
        edges = next[1];
        upper = next[2];
    }
    pixel_from_series(moment_sums[0], moment_sums[1], moment_sums[2], edge_sums[2],
                      edge_sums[0] + edge_sums[1], imbalance, parts);
}

/* The integrals of every pixel along one axis. */
static void camera_line(const job *job, const block *points, int k, integrals *line) {
    const axis *axis = &points->axes[k];
    const lanes reach = points->sensor[k] / (2.0 * job->pixels[k]);
    for (ptrdiff_t i = 0; i < job->pixels[k]; i++) {
        const lanes centre = (2.0 * i - (job->pixels[k] - 1.0)) * reach - axis->middle;
        const flags close = (lanes_abs(points->imbalance) < 1.0) &
                            (lanes_abs(axis->half) * lanes_max(lanes_abs(centre) + reach, 1.0) <= CLOSE);
        line[i] = (integrals){.close = close};
        if (any(~close)) by_sides(axis, centre, reach, points->imbalance, &line[i]);
        if (!any(close)) continue;
        lanes series[INTEGRALS];
        by_series(axis, centre, reach, points->imbalance, series);
        for (int j = 0; j < INTEGRALS; j++) line[i].parts[j] = choose(close, series[j], line[i].parts[j]);
    }
}

/* Each source's light over one pixel's extent along one axis, and its change with the waist. */
typedef struct {
    lanes light[2], change[2];
} widening;

INLINE void camera_widening(const job *job, const block *points, int k, widening *line) {
    const axis *axis = &points->axes[k];
    const lanes reach = points->sensor[k] / (2.0 * job->pixels[k]);
    for (ptrdiff_t i = 0; i < job->pixels[k]; i++) {
        for (int side = 0; side < 2; side++) {
            const lanes from_middle = (2.0 * i - (job->pixels[k] - 1.0)) * reach - axis->middle;
            const lanes centre = from_middle + (side ? axis->half : -axis->half);
            lanes light[2];
            pixel_light(centre, reach, light);
            line[i].light[side] = light[0];
            line[i].change[side] = pixel_widening(centre, reach);
        }
    }
}

/* A pixel takes the even and odd parts if the sources are close along either axis. */
INLINE lanes pixel_term(int row, const lanes *parts, const lanes *sides, flags close_x,
                        const integrals *y) {
    lanes one = {0}, other = {0};
    for (int j = 0; j < INTEGRALS; j++) {
        one += parts[INTEGRALS * row + j] * y->parts[j];
        other += sides[INTEGRALS * row + j] * y->sides[j];
    }
    return choose(close_x | y->close, one, other);
}

/* The terms of the pixels at one x, stored from the index `first` on. */
static void camera_outputs(const job *job, const block *points, const integrals *x,
                           const integrals *along_y, outputs out, ptrdiff_t first) {
    lanes parts[ROWS * INTEGRALS], sides[ROWS * INTEGRALS];
    const lanes *p = x->parts, *s = x->sides;
    pixel_rows_parts(p[0], p[1], p[2], p[3], p[4], points->brightness, points->imbalance, parts);
    pixel_rows_sides(s[0], s[1], s[2], s[3], s[4], points->brightness, points->imbalance, sides);
#define TERM(row) pixel_term(row, parts, sides, x->close, &along_y[j])
#define EACH_PIXEL(wanted) for (ptrdiff_t j = 0; j < ((wanted) ? job->pixels[1] : 0); j++)
    EACH_PIXEL(out.wanted == ALL_TERMS)
        out.photons[first + j] = (photon_terms){
            {TERM(ROW_U0), TERM(ROW_U0 + 1), TERM(ROW_U0 + 2), SAME(0.0)}, TERM(ROW_SLOPE)};
    EACH_PIXEL(out.wanted & SLOPE_TERM) out.photons[first + j].slope = TERM(ROW_SLOPE);
    EACH_PIXEL(out.wanted & ODD_TERM) out.contrasts[first + j].odd = TERM(ROW_ODD);
    EACH_PIXEL(out.wanted & EVEN_SLOPE_TERM) out.contrasts[first + j].even_slope = TERM(ROW_SLOPE);
    EACH_PIXEL(out.wanted & ODD_SLOPE_TERM) out.contrasts[first + j].odd_slope = TERM(ROW_ODD_SLOPE);
#undef EACH_PIXEL
#undef TERM
}
