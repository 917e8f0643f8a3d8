/* Recursive least squares at a size N fixed when compiling: Gentleman's square-root-free
 * rotations, then back-substitution, with theta stored at every sample.
 * It starts from a weak prior and has no checks for rank, NaN or wind-up. */
#include <string.h>

#define LANES 4
#define WIDTH (N + LANES) /* a row is N regressors, the output and padding; N is whole lanes */
#define WEAK_PRIOR 1e-6

void run(long rows, const double *restrict x, const double *restrict y, double forgetting,
         double *restrict thetas)
{
    _Alignas(64) double upper[N][WIDTH] = {{0}}, work[WIDTH] = {0}, theta[N];
    double pivots[N];
    for (int i = 0; i < N; i++)
        pivots[i] = WEAK_PRIOR;

    for (long row = 0; row < rows; row++) {
        memcpy(work, x + row * N, sizeof theta);
        work[N] = y[row];
        /* Carrying 1/weight keeps the divisions off the chain between columns. */
        double variance = 1.0;
#if N <= 32
#pragma GCC unroll 32
#endif
        for (int i = 0; i < N; i++) {
            double xi = work[i], pivot = forgetting * pivots[i];
            double slope = xi / pivot, grown = variance + slope * xi, gain = slope / grown;
            pivots[i] = pivot + xi * xi / variance;
            variance = grown;
            /* Up to a lane boundary one by one, so that the rest is aligned. */
            int aligned = i - i % LANES + LANES;
            for (int j = i + 1; j < aligned; j++) {
                work[j] -= xi * upper[i][j];
                upper[i][j] += gain * work[j];
            }
#pragma omp simd
            for (int j = aligned; j < WIDTH; j++) {
                work[j] -= xi * upper[i][j];
                upper[i][j] += gain * work[j];
            }
        }
#if N <= 32
#pragma GCC unroll 32
#endif
        for (int i = N - 1; i >= 0; i--) {
            int aligned = i - i % LANES + LANES;
            double sum = 0.0;
#pragma omp simd reduction(+ : sum)
            for (int j = aligned; j < N; j++)
                sum += upper[i][j] * theta[j];
            for (int j = aligned - 1; j > i; j--)
                sum += upper[i][j] * theta[j];
            theta[i] = upper[i][N] - sum;
        }
        memcpy(thetas + row * N, theta, sizeof theta);
    }
}
