/* Whether this processor can run the kernels. library.py defines the NEEDS masks. */
#include "internal.h"

#ifdef __x86_64__
#include <cpuid.h>

/* The bits of XCR0 for the registers that the system saves when it switches threads. */
enum { SAVES_AVX = 0x06, SAVES_AVX512 = 0xE6 };

struct registers {
    unsigned eax, ebx, ecx, edx;
};

/* All zero for a leaf that the processor lacks. */
static struct registers cpuid(unsigned leaf)
{
    struct registers out = {0};
    __get_cpuid_count(leaf, 0, &out.eax, &out.ebx, &out.ecx, &out.edx);
    return out;
}

static int has_all(unsigned bits, unsigned needed)
{
    return (bits & needed) == needed;
}

int csifb_processor_suits(void)
{
    unsigned basic = cpuid(1).ecx, saved = 0, high;
    if (basic & bit_OSXSAVE) __asm__ volatile("xgetbv" : "=a"(saved), "=d"(high) : "c"(0));
    unsigned must_save = (NEEDS_STRUCTURED) & bit_AVX512F                 ? SAVES_AVX512
                         : (NEEDS_BASIC) & (bit_AVX | bit_FMA | bit_F16C) ? SAVES_AVX
                                                                          : 0;
    return has_all(basic, NEEDS_BASIC) && has_all(cpuid(7).ebx, NEEDS_STRUCTURED) &&
           has_all(cpuid(0x80000001).ecx, NEEDS_EXTENDED) && has_all(saved, must_save);
}
#else
/* The library for Arm keeps to Armv8-A with NEON, which every 64-bit Linux has. */
int csifb_processor_suits(void)
{
    return 1;
}
#endif
