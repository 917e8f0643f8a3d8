// dlib's recursive least squares, with its weights stored at every sample.
#include <algorithm>

// Keeps out the calls to BLAS. With the reference BLAS they are slower than dlib's own loops.
#define DLIB_MATRIx_BLAS_BINDINGS_
#include <dlib/revision.h>
#include <dlib/svm/rls.h>

#define TEXT(number) #number
#define VERSION(major, minor) TEXT(major) "." TEXT(minor)

extern "C" const char *version_text() { return VERSION(DLIB_MAJOR_VERSION, DLIB_MINOR_VERSION); }

extern "C" void run(long rows, const double *x, const double *y, long n, double forgetting,
                    double *thetas)
{
    // A weak prior that fades with the rows. Keeping it up, the default, costs more.
    dlib::rls filter(forgetting, 1e4, true);
    dlib::matrix<double, 0, 1> regressors(n);
    for (long row = 0; row < rows; row++) {
        std::copy_n(x + row * n, n, regressors.begin());
        filter.train(regressors, y[row]);
        std::copy_n(filter.get_w().begin(), n, thetas + row * n);
    }
}
