/* What the stand-ins for vendors' libraries share. Each talks to its test through files in its
 * own folder, so that it works alike in the test's process and in another. See c_library.py. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>

void (*on_command)(const double *values, int count);

static FILE *beside(const char *name, const char *suffix, const char *mode) {
    Dl_info self;
    char path[4096];
    dladdr((void *)beside, &self);
    int folder = (int)(strrchr(self.dli_fname, '/') - self.dli_fname);
    snprintf(path, sizeof path, "%.*s/%s%s", folder, self.dli_fname, name, suffix);
    return fopen(path, mode);
}

static int setting(const char *name, int value) {
    FILE *file = beside(name, ".setting", "r");
    if (file) {
        if (fscanf(file, "%d", &value) != 1) value = 0;
        fclose(file);
    }
    return value;
}

/* The code with which this call is to fail, or 0. A negative one is a signal to raise instead. */
static int fault(const char *call) {
    int code, after, times;
    FILE *file = beside(call, ".fault", "r+");
    if (!file) return 0;
    if (fscanf(file, "%d %d %d", &code, &after, &times) != 3) code = after = times = 0;
    int due = after == 0 && times != 0;
    rewind(file);
    fprintf(file, "%d %d %d\n", code, after - (after > 0), times - due);
    fclose(file);
    if (due && code < 0) raise(-code);
    return due && code > 0 ? code : 0;
}

static int logged(const char *call, int code, const double *values, int count) {
    FILE *file = beside("calls", ".log", "a");
    fprintf(file, "%s %d", call, code);
    for (int i = 0; i < count; i++) fprintf(file, " %.17g", values[i]);
    fputc('\n', file);
    fclose(file);
    return code;
}

/* The mirror takes this shape. */
static void move(const double *values, int count) {
    FILE *file = beside("shape", ".f64", "wb");
    fwrite(values, sizeof *values, count, file);
    fclose(file);
    if (on_command) on_command(values, count);
}
