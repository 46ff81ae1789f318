/* A stand-in for ALPAO's C wrapper, with its stack of errors, trigger mode and limit on heat. */
#include "c_library.h"
#include <math.h>
#include <stdlib.h>

enum { FAILURE = -1, NO_CONFIGURATION = 39, TIMED_OUT = 258 };
enum { BAD_HANDLE = 8, BAD_KEY = 9 }; /* the vendor's numbers for these are not known */

typedef struct { int actuators, trigger, stalled, resets_on_close; } Mirror;

static const double zeros[4096];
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
    holder->resets_on_close = 1;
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
    else if (!code && !strcmp(key, "ResetOnClose")) mirror->resets_on_close = value != 0;
    else if (!code && strcmp(key, "SyncMode") && strcmp(key, "UseException")) code = BAD_KEY;
    return finish("asdkSet", code, &value, 1);
}

static int transfer(const char *call, Mirror *mirror, const double *values) {
    if (!mirror || mirror != holder) return finish(call, BAD_HANDLE, NULL, 0);
    int code = mirror->stalled ? TIMED_OUT : fault(call);
    mirror->stalled = code == TIMED_OUT;
    /* Above the mirror's limit, the whole command shrinks and the call succeeds. */
    double heat = 0, limit = 47.0 / 97 * mirror->actuators, sent[4096];
    for (int i = 0; i < mirror->actuators; i++) heat += values[i] * values[i];
    for (int i = 0; i < mirror->actuators; i++)
        sent[i] = heat > limit ? values[i] * sqrt(limit / heat) : values[i];
    if (!code && !mirror->trigger) move(sent, mirror->actuators);
    return finish(call, code, values, mirror->actuators);
}

int asdkSend(Mirror *mirror, const double *values) {
    return transfer("asdkSend", mirror, values);
}

int asdkReset(Mirror *mirror) {
    return transfer("asdkReset", mirror, zeros);
}

int asdkRelease(Mirror *mirror) {
    if (!mirror || mirror != holder) return finish("asdkRelease", BAD_HANDLE, NULL, 0);
    if (mirror->resets_on_close && !mirror->stalled) move(zeros, mirror->actuators);
    free(holder);
    holder = NULL;
    return finish("asdkRelease", fault("asdkRelease"), NULL, 0);
}

/* An empty stack is a failure in SDK 3.08. For other versions a test may choose code 0 or no end. */
int asdkGetLastError(uint32_t *code, char *text, size_t size) {
    if (!depth && setting("endless_errors", 0)) stack[depth++] = TIMED_OUT;
    *code = depth ? stack[--depth] : 0;
    snprintf(text, size, "%s", *code == NO_CONFIGURATION ? "No configuration file" : "It failed");
    return *code ? 0 : setting("empty_status", FAILURE);
}
