/* Preloaded into a rank, this makes the file system misbehave as OTMESH_FAULT says. */
#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/types.h>

/* Rank 0 calls this before each variable that it writes. It dies at the twentieth, or else is refused as on NFS. */
int fallocate(int file, int mode, off_t start, off_t length) {
    static int calls;
    (void)file, (void)mode, (void)start, (void)length;
    if (strcmp(getenv("OTMESH_FAULT"), "killed") == 0) return ++calls == 20 ? raise(SIGKILL) : 0;
    errno = EOPNOTSUPP;
    return -1;
}
