/* Dense algebra by Householder reflections. J'J is never formed, as that would square its
 * condition.
 *
 * A triangle is upper, and stored by rows. Further rows are added to it a tile at a time, so the
 * work stays in the cache and the memory does not grow with their number. */
#include "methods/squares/squares.h"

#define ALM_ABSORBED_ROWS ALM_BY_PRECISION(128, 16)
/* A column with less than this share outside the span of the earlier ones is taken to be in it. */
#define ALM_REDUNDANT_SHARE ALM_BY_PRECISION(1e-12, 1e-5)

static const alm_index absorbed_rows = (alm_index)ALM_ABSORBED_ROWS;

ALM_API void alm_triangle_layout(alm_squares *fit, alm_arena *arena) {
    fit->triangle = alm_take(arena, (fit->n + 1) * (fit->n + 1));
    fit->factor = alm_take(arena, fit->n * fit->n);
    fit->tile = alm_take_aligned(arena, absorbed_rows * (fit->n + 1));
}

static alm_real dot_in_lanes(alm_index count, const alm_real *a, const alm_real *b) {
    alm_vector sums[ALM_PARTS];
    alm_real total = 0;
    ALM_EACH (part, ALM_PARTS)
        sums[part] = ALM_VECTOR_OF(0);
    for (alm_index k = 0; k < count; k += ALM_LANES)
        ALM_EACH (part, ALM_PARTS)
            sums[part] += ALM_READ(a + k, part) * ALM_READ(b + k, part);
    ALM_EACH (lane, ALM_LANES)
        total += ALM_LANE(sums[lane / ALM_WIDTH], lane % ALM_WIDTH);
    return total;
}

/* Returns the height of the tile, whose columns are that far apart. */
static alm_index clear_tile(const alm_squares *fit, alm_index rows_left, alm_index width) {
    const alm_index height = rows_left < absorbed_rows
                                 ? (rows_left + ALM_LANES - 1) / ALM_LANES * ALM_LANES
                                 : absorbed_rows;
    alm_fill(height * width, 0, fit->tile);
    return height;
}

/* The reflection of column j maps (diagonal, tile's column) to (-length, 0), with the diagonal's
 * sign on the length. */
static void absorb_tile(alm_real *triangle, alm_index width, alm_real *tile, alm_index height) {
    for (alm_index j = 0; j < width; j++) {
        const alm_real *column = tile + j * height;
        alm_real *row = triangle + j * width;
        const alm_real below = dot_in_lanes(height, column, column);
        if (below == 0)
            continue;
        const alm_real size = alm_sqrt(row[j] * row[j] + below), length = row[j] < 0 ? -size : size;
        const alm_real head = row[j] + length, factor = -1 / (length * head);
        row[j] = -length;
        for (alm_index k = j + 1; k < width; k++) {
            const alm_real share =
                factor * (head * row[k] + dot_in_lanes(height, column, tile + k * height));
            row[k] += share * head;
            alm_add_scaled(height, share, column, tile + k * height);
        }
    }
}

ALM_API void alm_compress(alm_squares *fit) {
    const alm_index *starts = fit->rows.problem->jacobian_starts;
    const alm_index *columns = fit->rows.problem->jacobian_columns, width = fit->n + 1;
    const alm_real *jacobian = fit->rows.jacobian;
    alm_fill(width * width, 0, fit->triangle);
    for (alm_index first = 0; first < fit->count; first += absorbed_rows) {
        const alm_index left = fit->count - first, height = clear_tile(fit, left, width);
        const alm_index rows = left < height ? left : height;
        for (alm_index i = 0; i < rows; i++)
            for (alm_index k = starts[first + i]; k < starts[first + i + 1]; k++)
                fit->tile[columns[k] * height + i] = jacobian[k];
        alm_copy(rows, fit->residuals + first, fit->tile + fit->n * height);
        for (alm_index j = 0; j < fit->n; j++)
            if (alm_is_fixed(fit->session, j))
                alm_fill(height, 0, fit->tile + j * height);
        absorb_tile(fit->triangle, width, fit->tile, height);
    }
}

/* Replace the factor T by the Cholesky factor of T'T + S. */
static int add_curvature(const alm_squares *fit) {
    const alm_problem *problem = fit->rows.problem;
    const alm_index n = fit->n;
    alm_real *factor = fit->factor;
    for (alm_index i = n - 1; i >= 0; i--)
        for (alm_index j = n - 1; j >= i; j--) {
            alm_real sum = 0;
            for (alm_index k = 0; k <= i; k++)
                sum += factor[k * n + i] * factor[k * n + j];
            factor[i * n + j] = sum;
        }
    for (alm_index j = 0; j < n; j++)
        for (alm_index k = problem->hessian_starts[j]; k < problem->hessian_starts[j + 1]; k++)
            if (!fit->holds[j] && !fit->holds[problem->hessian_columns[k]])
                factor[problem->hessian_columns[k] * n + j] += fit->curvature[k];
    for (alm_index j = 0; j < n; j++) {
        alm_real *row = factor + j * n;
        if (!(row[j] > 0))
            return 0;
        const alm_real inverse = 1 / alm_sqrt(row[j]);
        for (alm_index k = j; k < n; k++)
            row[k] *= inverse;
        for (alm_index i = j + 1; i < n; i++)
            alm_add_scaled(n - i, -row[i], row + i, factor + i * n + i);
    }
    return 1;
}

static void triangulate(const alm_squares *fit, alm_real damping) {
    const alm_index n = fit->n;
    alm_fill(n * n, 0, fit->factor);
    for (alm_index j = 0; j < n; j++)
        fit->factor[j * n + j] = fit->holds[j] ? 1 : alm_sqrt(damping) * fit->scales[j];
    for (alm_index first = 0; first < n; first += absorbed_rows) {
        const alm_index height = clear_tile(fit, n - first, n);
        for (alm_index j = first; j < n; j++)
            for (alm_index i = 0; !fit->holds[j] && i < height && first + i <= j; i++)
                fit->tile[j * height + i] = fit->triangle[(first + i) * (n + 1) + j];
        absorb_tile(fit->factor, n, fit->tile, height);
    }
}

/* A variable that the residuals cannot tell from the earlier ones is held. */
ALM_API int alm_factorise_dense(alm_squares *fit, alm_real damping, int is_exact) {
    fit->session->factorisations++;
    triangulate(fit, damping);
    if (is_exact)
        return add_curvature(fit);
    for (alm_index j = 0; j < fit->n; j++)
        if (!fit->holds[j] &&
            alm_abs(fit->factor[j * fit->n + j]) <= ALM_REDUNDANT_SHARE * fit->lengths[j]) {
            fit->holds[j] = ALM_HELD_FOR_NOW;
            triangulate(fit, damping);
        }
    return 1;
}

ALM_API void alm_solve_dense(const alm_squares *fit, alm_real *right) {
    const alm_index n = fit->n;
    for (alm_index j = 0; j < n; j++) {
        const alm_real *row = fit->factor + j * n;
        right[j] /= row[j];
        alm_add_scaled(n - j - 1, -right[j], row + j + 1, right + j + 1);
    }
    for (alm_index j = n - 1; j >= 0; j--) {
        const alm_real *row = fit->factor + j * n;
        right[j] = (right[j] - alm_dot(n - j - 1, row + j + 1, right + j + 1)) / row[j];
    }
}
