/* The weighted Lasso by FISTA:  minimize ½‖y − Ax‖² + lam · Σ w[j]·|x[j]|.
 *
 *     cc -O2 -o lasso lasso.c -lm
 *     cvxreweight audit run --kinds lasso -- ./lasso {}
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

static FILE *open_in(const char *folder, const char *name, const char *mode) {
    char path[4096];
    snprintf(path, sizeof path, "%s/%s", folder, name);
    FILE *file = fopen(path, mode);
    if (!file) { perror(path); exit(1); }
    return file;
}

/* All the numbers of a CSV file, row after row. */
static double *read_csv(const char *folder, const char *name, int *count) {
    FILE *file = open_in(folder, name, "r");
    double value, *values = NULL;
    for (*count = 0; fscanf(file, "%lf,", &value) == 1; values[(*count)++] = value)
        if (!(values = realloc(values, (*count + 1) * sizeof value))) exit(1);
    fclose(file);
    return values;
}

int main(int argc, char **argv) {
    if (argc != 2) { fprintf(stderr, "usage: lasso FOLDER\n"); return 2; }
    int m, n, count;
    double *y = read_csv(argv[1], "y.csv", &m), *w = read_csv(argv[1], "weights.csv", &n);
    double *A = read_csv(argv[1], "A.csv", &count), lam = *read_csv(argv[1], "lam.csv", &count);
    double x[n], z[n], r[m], L = 0, t = 1;

    /* The step size is 1/L, for any L ≥ ‖A‖². The sum of all squares is one such L. */
    for (int k = 0; k < m * n; k++) L += A[k] * A[k];
    for (int j = 0; j < n; j++) x[j] = z[j] = 0;
    for (int iteration = 0; iteration < 20000; iteration++) {
        for (int i = 0; i < m; i++) {
            r[i] = y[i];
            for (int j = 0; j < n; j++) r[i] -= A[i * n + j] * z[j];
        }
        double t_next = (1 + sqrt(1 + 4 * t * t)) / 2, uphill = 0;
        for (int j = 0; j < n; j++) {
            double v = z[j], threshold = lam * w[j] / L;
            for (int i = 0; i < m; i++) v += A[i * n + j] * r[i] / L;
            double next = copysign(fmax(fabs(v) - threshold, 0), v);
            uphill += (z[j] - next) * (next - x[j]);
            z[j] = next + (t - 1) / t_next * (next - x[j]);
            x[j] = next;
        }
        t = uphill > 0 ? 1 : t_next; /* drop the momentum when it points uphill */
    }

    FILE *answer = open_in(argv[1], "x.csv", "w");
    for (int j = 0; j < n; j++) fprintf(answer, "%.17g\n", x[j]);
    return fclose(answer) != 0;
}
