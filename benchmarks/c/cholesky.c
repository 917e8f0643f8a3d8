/* A moving window the plain way: keep the normal equations up to date, and factor them afresh at
 * every sample, in the square-root-free form of Cholesky. N is fixed when compiling. */
#include <string.h>

#define LANES 4
#define WIDTH ((N + LANES) / LANES * LANES) /* N regressors, the output and padding */

/* Rows are worked on from the lane that holds the diagonal; what lies left of it is never used. */
static inline int lane_of(int column) { return column - column % LANES; }

void run(long rows, const double *restrict x, const double *restrict y, long window,
         double *restrict thetas)
{
    _Alignas(64) double normal[N][WIDTH] = {{0}}, upper[N][WIDTH], in[WIDTH] = {0}, out[WIDTH] = {0};
    double inverses[N], theta[N];

    for (long row = 0; row < rows; row++) {
        memcpy(in, x + row * N, sizeof theta);
        in[N] = y[row];
        if (row >= window) {
            memcpy(out, x + (row - window) * N, sizeof theta);
            out[N] = y[row - window];
        }
#if N <= 16
#pragma GCC unroll 16
#endif
        for (int i = 0; i < N; i++) {
#pragma omp simd
            for (int j = lane_of(i); j < WIDTH; j++)
                upper[i][j] = normal[i][j] += in[i] * in[j] - out[i] * out[j];
#if N <= 16
#pragma GCC unroll 16
#endif
            for (int k = 0; k < i; k++) {
                double multiple = upper[k][i] * inverses[k];
#pragma omp simd
                for (int j = lane_of(i); j < WIDTH; j++)
                    upper[i][j] -= multiple * upper[k][j];
            }
            inverses[i] = 1.0 / upper[i][i];
        }
#if N <= 16
#pragma GCC unroll 16
#endif
        for (int i = N - 1; i >= 0; i--) {
            double rest = upper[i][N];
            for (int j = N - 1; j > i; j--)
                rest -= upper[i][j] * theta[j];
            theta[i] = rest * inverses[i];
        }
        memcpy(thetas + row * N, theta, sizeof theta);
    }
}
