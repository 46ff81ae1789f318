/* A stand-in for ALPAO's C wrapper, with its stack of errors and its trigger mode. */
#include "c_library.h"
#include <stdlib.h>

enum { FAILURE = -1, NO_CONFIGURATION = 7, BAD_HANDLE = 8, BAD_KEY = 9, TIMED_OUT = 258 };

typedef struct { int actuators, trigger, stalled; } Mirror;

static Mirror *holder;
static uint32_t stack[16];
static int depth;

static int finish(const char *call, int code, const double *values, int count) {
    if (code && depth < 16) stack[depth++] = code;
    return logged(call, code, values, count) ? FAILURE : 0;
}

Mirror *asdkInit(const char *serial) {
    int code = holder || !*serial ? BAD_HANDLE : fault("asdkInit");
    if (finish("asdkInit", code, NULL, 0)) return NULL;
    holder = calloc(1, sizeof *holder);
    holder->actuators = setting("actuators", 97);
    holder->trigger = setting("awaits_trigger", 0);
    if (!setting("configured", 1)) stack[depth++] = NO_CONFIGURATION;
    return holder;
}

int asdkGet(Mirror *mirror, const char *key, double *out) {
    int code = !mirror || mirror != holder ? BAD_HANDLE : fault("asdkGet");
    if (!code && strcmp(key, "NbOfActuator")) code = BAD_KEY;
    if (!code) *out = mirror->actuators;
    return finish("asdkGet", code, NULL, 0);
}

int asdkSet(Mirror *mirror, const char *key, double value) {
    int code = !mirror || mirror != holder ? BAD_HANDLE : fault("asdkSet");
    if (!code && !strcmp(key, "TriggerIn")) mirror->trigger = value != 0;
    else if (!code && strcmp(key, "SyncMode") && strcmp(key, "UseException")) code = BAD_KEY;
    return finish("asdkSet", code, &value, 1);
}

static int transfer(const char *call, Mirror *mirror, const double *values) {
    if (!mirror || mirror != holder) return finish(call, BAD_HANDLE, NULL, 0);
    int code = mirror->stalled ? TIMED_OUT : fault(call);
    mirror->stalled = code == TIMED_OUT;
    if (!code && !mirror->trigger) move(values, mirror->actuators);
    return finish(call, code, values, mirror->actuators);
}

int asdkSend(Mirror *mirror, const double *values) {
    return transfer("asdkSend", mirror, values);
}

int asdkReset(Mirror *mirror) {
    static const double zeros[4096];
    return transfer("asdkReset", mirror, zeros);
}

int asdkRelease(Mirror *mirror) {
    if (!mirror || mirror != holder) return finish("asdkRelease", BAD_HANDLE, NULL, 0);
    free(holder);
    holder = NULL;
    return finish("asdkRelease", fault("asdkRelease"), NULL, 0);
}

/* What an empty stack gives is not published, so a test chooses: a failure, code 0, or no end. */
int asdkGetLastError(uint32_t *code, char *text, size_t size) {
    if (!depth && setting("endless_errors", 0)) stack[depth++] = TIMED_OUT;
    *code = depth ? stack[--depth] : 0;
    snprintf(text, size, "%s", *code == NO_CONFIGURATION ? "No configuration file" : "It failed");
    return *code ? 0 : setting("empty_status", FAILURE);
}
