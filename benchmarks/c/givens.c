/* Recursive least squares at a size N fixed when compiling: Gentleman's square-root-free
 * rotations, four columns in each pass, then back-substitution, with theta stored at every sample.
 * It starts from a weak prior and has no checks for rank, NaN or wind-up. */
#include <string.h>

#define LANES 4
#define WIDTH (N + LANES) /* a row is N regressors, the output and padding */
#define WEAK_PRIOR 1e-6

_Static_assert(N % LANES == 0, "N must be whole lanes");

static inline void add_row(double upper[restrict N][WIDTH], double *restrict pivots,
                           double *restrict work, double forgetting)
{
    /* Carrying 1/weight keeps the divisions off the chain between columns. */
    double variance = 1.0;
#pragma GCC unroll 4
    for (int first = 0; first < N; first += LANES) {
        double xs[LANES], gains[LANES];
#pragma GCC unroll 4
        for (int k = 0; k < LANES; k++) {
            int i = first + k;
            double x = xs[k] = work[i], pivot = forgetting * pivots[i], slope = x / pivot;
            pivots[i] = pivot + x * x / variance;
            variance += slope * x;
            gains[k] = slope / variance;
            for (int later = k + 1; later < LANES; later++) {
                work[first + later] -= x * upper[i][first + later];
                upper[i][first + later] += gains[k] * work[first + later];
            }
        }
#pragma omp simd
        for (int j = first + LANES; j < WIDTH; j++) {
            double rest = work[j];
            for (int k = 0; k < LANES; k++) {
                rest -= xs[k] * upper[first + k][j];
                upper[first + k][j] += gains[k] * rest;
            }
            work[j] = rest;
        }
    }
}

static inline void back_substitute(double upper[restrict N][WIDTH], double *restrict theta)
{
#pragma GCC unroll 4
    for (int first = N - LANES; first >= 0; first -= LANES) {
        double sum0 = 0.0, sum1 = 0.0, sum2 = 0.0, sum3 = 0.0;
#pragma omp simd reduction(+ : sum0, sum1, sum2, sum3)
        for (int j = first + LANES; j < N; j++) {
            sum0 += upper[first][j] * theta[j];
            sum1 += upper[first + 1][j] * theta[j];
            sum2 += upper[first + 2][j] * theta[j];
            sum3 += upper[first + 3][j] * theta[j];
        }
        double sums[LANES] = {sum0, sum1, sum2, sum3};
#pragma GCC unroll 4
        for (int k = LANES - 1; k >= 0; k--) {
            double rest = upper[first + k][N] - sums[k];
            for (int later = LANES - 1; later > k; later--)
                rest -= upper[first + k][first + later] * theta[first + later];
            theta[first + k] = rest;
        }
    }
}

void run(long rows, const double *restrict x, const double *restrict y, double forgetting,
         double *restrict thetas)
{
    _Alignas(64) double upper[N][WIDTH] = {{0}}, work[WIDTH] = {0}, pivots[N], theta[N];
    for (int i = 0; i < N; i++)
        pivots[i] = WEAK_PRIOR;
    for (long row = 0; row < rows; row++) {
        memcpy(work, x + row * N, sizeof theta);
        work[N] = y[row];
        add_row(upper, pivots, work, forgetting);
        back_substitute(upper, theta);
        memcpy(thetas + row * N, theta, sizeof theta);
    }
}
