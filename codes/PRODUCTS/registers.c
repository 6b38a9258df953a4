/* The widest vector registers that this processor has, in bits. Fortran has no way to ask. */
int products_register_bits(void)
{
#if defined(__x86_64__)
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        return __builtin_cpu_supports("avx512f") ? 512 : 256;
#endif
    return 128;
}
