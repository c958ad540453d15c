/* Preloaded into the program, this imitates what OTMESH_FAULT names. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static int is(const char *fault) { return strcmp(getenv("OTMESH_FAULT"), fault) == 0; }

/* As on Cray's DVS. */
int flock(int file, int operation) {
    if (!is("no-locks")) return ((int (*)(int, int))dlsym(RTLD_NEXT, "flock"))(file, operation);
    errno = 524;
    return -1;
}

/* METIS calls this as it begins. */
void srand(unsigned seed) {
    if (is("signal-in-metis") && seed == 1) kill(getpid(), SIGTERM);
    ((void (*)(unsigned))dlsym(RTLD_NEXT, "srand"))(seed);
}

int rename(const char *from, const char *to) {
    if (is("show-renames") && strstr(from, ".partial")) fprintf(stderr, "renamed %s\n", from);
    return ((int (*)(const char *, const char *))dlsym(RTLD_NEXT, "rename"))(from, to);
}
