/* A stand-in for mirao52e.dll: one mirror, results of one byte, and a cap on the whole command. */
#include "c_library.h"
#include <math.h>

enum { NOT_OPEN = 2, IS_OPEN = 4, LOCKED = 6, FILE_FORMAT = 10, INVALID = 12, NO_FILE = 33 };

static const double zeros[52];
static int is_open, monitoring;

/* The rest of the register holds rubbish, as it may after a function that returns a char. */
static int finish(const char *call, int code, const double *values, int count, int *status) {
    *status = logged(call, code, values, count);
    return 0x7A5500 | !code;
}

int mro_open(int *status) {
    int code = is_open ? IS_OPEN : fault("mro_open");
    if (!code) is_open = 1, monitoring = 0, move(zeros, 52);
    return finish("mro_open", code, NULL, 0, status);
}

int mro_close(int *status) {
    int code = is_open ? fault("mro_close") : NOT_OPEN;
    if (is_open) is_open = 0, move(zeros, 52);
    return finish("mro_close", code, NULL, 0, status);
}

int mro_setMonitoringEnabled(char enabled, int *status) {
    int code = is_open ? fault("mro_setMonitoringEnabled") : NOT_OPEN;
    if (!code) monitoring = enabled;
    return finish("mro_setMonitoringEnabled", code, NULL, 0, status);
}

/* A locked mirror is at zero, which is told only while the monitoring is on. */
static int apply(const char *call, const double *values, int *status) {
    int code = is_open ? fault(call) : NOT_OPEN, locked = setting("locked", 0);
    double sum = 0;
    for (int i = 0; i < 52; i++) sum += fabs(values[i]) <= 1 ? fabs(values[i]) : INFINITY;
    if (!code && sum > 25) code = INVALID;
    if (!code) move(locked ? zeros : values, 52);
    if (!code && locked && monitoring) code = LOCKED;
    return finish(call, code, values, 52, status);
}

int mro_applyCommand(const double *values, char trigger, int *status) {
    (void)trigger;
    return apply("mro_applyCommand", values, status);
}

int mro_applySmoothCommand(const double *values, char trigger, int *status) {
    (void)trigger;
    return apply("mro_applySmoothCommand", values, status);
}

/* The real format is not published. This one is 52 doubles. */
int mro_readCommandFile(const char *path, double *values, int *status) {
    FILE *file = fopen(path, "rb");
    int code = !file ? NO_FILE : fread(values, sizeof *values, 52, file) != 52 ? FILE_FORMAT : 0;
    if (file) fclose(file);
    return finish("mro_readCommandFile", code, NULL, 0, status);
}
