/* A stand-in for TLDFM_64.dll and TLDFMX_64.dll in one. The DMP40's ranges and its count of arms
 * are made up, since a driver must ask for them. */
#include "c_library.h"

typedef uint16_t Boolean;
enum { HANDLE = 0x4711, RELAX_STEPS = 6 };
#define FAULT(n) ((int32_t)(0xBFFC0900u + (n)))
#define OUT_OF_RANGE FAULT(0x05)
#define UNSUPPORTED_TARGET FAULT(0x22)
#define NOT_FOUND ((int32_t)0xBFFF0011u)
#define BAD_HANDLE ((int32_t)0xBFFF000Eu)

static int is_open, relax_left;
static double volts[64];

static int arms(void) { return setting("arms", 3); }
static double top(void) { return arms() ? 200 : 300; }

/* A test's fault is the last byte of an error. Once `warm`, every call that works warns. */
static int32_t begin(const char *call, uint32_t handle) {
    int code = fault(call);
    return !is_open || handle != HANDLE ? BAD_HANDLE : code ? FAULT(code) : 0;
}

static int32_t finish(const char *call, int32_t status, const double *values, int count) {
    return logged(call, !status && setting("warm", 0) ? 0x3FFC0903 : status, values, count);
}

int32_t TLDFM_get_device_count(uint32_t handle, uint32_t *count) {
    *count = setting("devices", 1);
    return finish("TLDFM_get_device_count", handle ? BAD_HANDLE : *count ? 0 : NOT_FOUND, NULL, 0);
}

/* Every buffer is filled to the size that the header gives it. */
int32_t TLDFM_get_device_information(uint32_t handle, uint32_t index, char *maker, char *name,
                                     char *serial, Boolean *available, char *resource) {
    strncpy(maker, "Thorlabs", 256);
    strncpy(name, arms() ? "DMP40" : "DMH40", 28);
    memset(resource, 0, 256);
    snprintf(serial, 28, "M0040000%u", index);
    snprintf(resource, 256, "USB0::0x1313::0x8016::M0040000%u::RAW", index);
    *available = !is_open && !setting("held", 0);
    return finish("TLDFM_get_device_information", handle ? BAD_HANDLE : 0, NULL, 0);
}

int32_t TLDFMX_init(const char *resource, Boolean query, Boolean reset, uint32_t *handle) {
    unsigned index;
    int code = fault("TLDFMX_init"), known = sscanf(resource, "USB0::0x1313::0x8016::M004%u", &index);
    int32_t status = code ? FAULT(code) : known != 1 || is_open ? NOT_FOUND : 0;
    if (!status) is_open = 1, *handle = HANDLE;
    return finish("TLDFMX_init", status, (double[]){known == 1 ? index : 0, query, reset}, 3);
}

int32_t TLDFMX_close(uint32_t handle) {
    int32_t status = begin("TLDFMX_close", handle);
    is_open = 0;
    return finish("TLDFMX_close", status, NULL, 0);
}

int32_t TLDFM_get_device_configuration(uint32_t handle, uint32_t *segments, double *low,
                                       double *high, double *common, uint32_t *arm_count,
                                       double *arm_low, double *arm_high, double *arm_common) {
    *segments = 40, *low = 0, *high = *common = top();
    *arm_count = arms(), *arm_low = arms() ? 20 : 0, *arm_high = *arm_common = arms() ? 180 : 0;
    const char *call = "TLDFM_get_device_configuration";
    return finish(call, begin(call, handle), NULL, 0);
}

int32_t TLDFM_enable_hysteresis_compensation(uint32_t handle, uint32_t target, Boolean enable) {
    const char *call = "TLDFM_enable_hysteresis_compensation";
    int32_t status = target && !arms() ? UNSUPPORTED_TARGET : begin(call, handle);
    return finish(call, status, (double[]){target, enable}, 2);
}

static int32_t set(const char *call, uint32_t handle, const double *segments, const double *tilts) {
    int32_t status = tilts && !arms() ? UNSUPPORTED_TARGET : begin(call, handle);
    int count = 40 + arms();
    double next[64], highest = top();
    for (int i = 0; i < count; i++) {
        next[i] = i < 40 ? segments[i] : tilts ? tilts[i - 40] : volts[i];
        int inside = i < 40 ? next[i] >= 0 && next[i] <= highest : next[i] >= 20 && next[i] <= 180;
        if (!status && !inside && (i < 40 || tilts)) status = OUT_OF_RANGE;
    }
    if (!status) move(memcpy(volts, next, count * sizeof *next), count);
    return finish(call, status, next, count);
}

int32_t TLDFM_set_segment_voltages(uint32_t handle, const double *segments) {
    return set("TLDFM_set_segment_voltages", handle, segments, NULL);
}

int32_t TLDFM_set_voltages(uint32_t handle, const double *segments, const double *tilts) {
    return set("TLDFM_set_voltages", handle, segments, tilts);
}

/* It only works out the next pattern, and moves nothing. */
int32_t TLDFMX_relax(uint32_t handle, uint32_t target, Boolean first, Boolean reload,
                     double *segments, double *tilts, int32_t *left) {
    (void)reload;
    int32_t status = target && !arms() ? UNSUPPORTED_TARGET : begin("TLDFMX_relax", handle);
    *left = relax_left = (first ? RELAX_STEPS : relax_left) - 1;
    double swing = (relax_left % 2 ? 1.0 : -1.0) * relax_left / RELAX_STEPS;
    for (int i = 0; target != 1 && i < 40; i++) segments[i] = top() / 2 * (1 + swing);
    for (int i = 0; target != 0 && i < arms(); i++) tilts[i] = 100 + 80 * swing;
    return finish("TLDFMX_relax", status, NULL, 0);
}

int32_t TLDFMX_error_message(uint32_t handle, int32_t status, char *text) {
    (void)handle;
    strncpy(text, status > 0 ? "The mirror is getting warm." : "The library's own words.", 512);
    return 0;
}
