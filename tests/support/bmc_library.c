/* A stand-in for the Boston Micromachines SDK 3, strict about the order of calls. */
#include "c_library.h"

enum { SERIAL_NUMBER = 4, INVALID_LUT = 8, TIMEOUT = 12, BADARG = 25, NOT_OPEN = 29, IS_OPEN = 30 };

typedef struct {
    unsigned Driver_Type, DevId, HVA_Type, use_fiber, use_CL, burst_mode, fiber_mode, ActCount;
    unsigned MaxVoltage, VoltageLimit;
    char mapping[260];
    unsigned inactive[4096];
    char profiles_path[260], maps_path[260], cals_path[260], cal[260], serial_number[12];
    struct { unsigned channel_count; char serial_number[12]; unsigned reserved[7]; } driver;
    void *priv;
} DM;
_Static_assert(sizeof(DM) == 17792, "the vendor's layout");

static const double zeros[4096];
static DM *holder;
static int mapped, stalled;

int BMCOpen(DM *dm, const char *serial) {
    static const DM zeroed;
    int code = fault("BMCOpen");
    if (!code && holder) code = IS_OPEN;
    if (!code && memcmp(dm, &zeroed, sizeof zeroed)) code = BADARG;
    if (!code && strlen(serial) != 11) code = SERIAL_NUMBER;
    if (!code) {
        dm->Driver_Type = setting("driver_type", 0);
        dm->ActCount = setting("actuators", 140);
        strcpy(dm->serial_number, serial);
        dm->priv = holder = dm;
        mapped = stalled = 0;
    }
    return logged("BMCOpen", code, NULL, 0);
}

int BMCLoadMap(DM *dm, const char *path, uint32_t *lut) {
    int code = dm != holder ? NOT_OPEN : path ? BADARG : fault("BMCLoadMap");
    for (unsigned i = 0; !code && lut && i < 4096; i++) lut[i] = i;
    mapped = !code;
    return logged("BMCLoadMap", code, NULL, 0);
}

static int transfer(const char *call, DM *dm, const double *values) {
    int code = dm != holder ? NOT_OPEN : !mapped ? INVALID_LUT : stalled ? TIMEOUT : fault(call);
    stalled = code == TIMEOUT && setting("timeouts_stall", 0);
    double words[4096]; /* clamped without a word, and rounded to 16 bits */
    for (unsigned i = 0; !code && i < dm->ActCount; i++) {
        double value = values[i] < 0 ? 0 : values[i] > 1 ? 1 : values[i];
        words[i] = (unsigned)(value * 65535 + 0.5) / 65535.0;
    }
    if (!code && !setting("awaits_trigger", 0)) move(words, dm->ActCount);
    return logged(call, code, values, dm->ActCount);
}

int BMCSetArray(DM *dm, const double *values, const uint32_t *lut) {
    (void)lut;
    return transfer("BMCSetArray", dm, values);
}

int BMCClearArray(DM *dm) {
    return transfer("BMCClearArray", dm, zeros);
}

/* The high voltage goes off, and the struct is wiped. */
int BMCClose(DM *dm) {
    if (dm != holder) return logged("BMCClose", NOT_OPEN, NULL, 0);
    if (!stalled) move(zeros, dm->ActCount);
    memset(dm, 0, sizeof *dm);
    holder = NULL;
    return logged("BMCClose", fault("BMCClose"), NULL, 0);
}

const char *BMCErrorString(int code) {
    return code <= 35 ? "The library's own words." : NULL;
}
