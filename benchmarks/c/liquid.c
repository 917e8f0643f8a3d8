/* liquid-dsp's RLS equaliser, which is float32, with its weights stored at every sample. */
#include <complex.h>

#include <liquid/liquid.h>

const char *version_text(void) { return liquid_libversion(); }

void run(long rows, const float *signal, const float *y, unsigned n, float forgetting, float *thetas)
{
    eqrls_rrrf filter = eqrls_rrrf_create(NULL, n);
    eqrls_rrrf_set_bw(filter, forgetting);
    for (long row = 0; row < rows; row++) {
        float predicted;
        eqrls_rrrf_push(filter, signal[row]);
        eqrls_rrrf_execute(filter, &predicted);
        eqrls_rrrf_step(filter, y[row], predicted);
        eqrls_rrrf_get_weights(filter, thetas + row * n);
    }
    eqrls_rrrf_destroy(filter);
}
