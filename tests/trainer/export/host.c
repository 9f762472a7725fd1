/* Calls the shared library as remote.py asks, with a guard page against every buffer. */
#include <dlfcn.h>
#include <stdint.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

enum { ALLOCATE, FREE, WRITE, READ, PROTECT, CALL };

struct request {
    uint64_t action, words[10];
    double real;
    char name[32];
};

/* Both targets pass reals apart from integers, so one type fits every call. */
typedef uint64_t any_call(uint64_t, uint64_t, uint64_t, uint64_t, uint64_t, uint64_t, uint64_t, uint64_t,
                          uint64_t, uint64_t, double);

int main(int argc, char **argv)
{
    void *library = argc == 2 ? dlopen(argv[1], RTLD_NOW) : NULL;
    if (!library) return fprintf(stderr, "%s\n", dlerror());
    uint64_t page = sysconf(_SC_PAGESIZE);
    for (struct request request; fread(&request, sizeof request, 1, stdin); fflush(stdout)) {
        uint64_t *w = request.words, size = w[1], result = 0, span = (size + page - 1) / page * page;
        char *address = (char *)w[0], *pages = (char *)(w[0] / page * page);
        switch (request.action) {
        case ALLOCATE: /* against the guard before it, or the one after */
            pages = (char *)mmap(NULL, span + 2 * page, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) + page;
            if (span && mprotect(pages, span, PROT_READ | PROT_WRITE)) return 1;
            result = (uint64_t)pages + (w[0] ? span - size : 0);
            break;
        case FREE: result = munmap(pages - page, span + 2 * page); break;
        case WRITE: result = fread(address, 1, size, stdin); break;
        case READ: result = fwrite(address, 1, size, stdout); break;
        case PROTECT: result = span && mprotect(pages, span, PROT_READ); break;
        case CALL:
            result = ((any_call *)dlsym(library, request.name))(
                w[0], w[1], w[2], w[3], w[4], w[5], w[6], w[7], w[8], w[9], request.real);
        }
        fwrite(&result, sizeof result, 1, stdout);
    }
    return 0;
}
