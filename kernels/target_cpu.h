// The host as a target: one thread runs a chain, and its one team is a vector register.
// target_cuda.h defines the same names.

#define DEVICE static inline __attribute__((always_inline))
#define STAGE static __attribute__((noinline))
#define RARELY(condition) __builtin_expect(condition, 0)
#define UNROLL _Pragma("GCC unroll 8")
#define ROLLED
#define LONE_TEAM 1

constexpr int LANES = 8;
constexpr int TEAMS = 1;
constexpr int THREADS = 1;

typedef float Pack __attribute__((vector_size(32)));
typedef int IntPack __attribute__((vector_size(32)));
typedef unsigned BitPack __attribute__((vector_size(32)));
typedef float UnalignedPack __attribute__((vector_size(32), aligned(4)));
typedef float Quad __attribute__((vector_size(16), aligned(4)));

#if defined(__clang__)
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, IntPack{__VA_ARGS__})
#endif

DEVICE int thread_index() { return 0; }
DEVICE int team_index() { return 0; }
DEVICE bool leads_team() { return true; }
DEVICE void barrier() {}
DEVICE int hidden_zero() { return 0; }

DEVICE Pack splat(float x) { return Pack{x, x, x, x, x, x, x, x}; }
DEVICE Pack lane_numbers() { return Pack{0, 1, 2, 3, 4, 5, 6, 7}; }
DEVICE Pack load(const float* from) { return *(const UnalignedPack*)from; }
DEVICE void store(float* to, Pack x) { *(UnalignedPack*)to = x; }
DEVICE float lane_of(const Pack& x, int lane) { return x[lane]; }
DEVICE IntPack to_ints(Pack x) { return __builtin_convertvector(x, IntPack); }
DEVICE Pack to_floats(IntPack x) { return __builtin_convertvector(x, Pack); }
DEVICE Pack choose(IntPack condition, Pack yes, Pack no) { return condition ? yes : no; }

// Both give `limit` for a NaN, so a diverged chain cannot index out of bounds.
#if defined(__AVX__)
DEVICE Pack at_least(Pack x, float limit) { return __builtin_ia32_maxps256(x, splat(limit)); }
DEVICE Pack at_most(Pack x, float limit) { return __builtin_ia32_minps256(x, splat(limit)); }
DEVICE Pack square_root(Pack x) { return __builtin_ia32_sqrtps256(x); }
DEVICE Quad larger(Quad a, Quad b) { return __builtin_ia32_maxps(a, b); }
#else
DEVICE Quad larger(Quad a, Quad b) { return a > b ? a : b; }
DEVICE Pack at_least(Pack x, float limit) { return choose(x > limit, x, splat(limit)); }
DEVICE Pack at_most(Pack x, float limit) { return choose(x < limit, x, splat(limit)); }
DEVICE Pack square_root(Pack x) {
    UNROLL for (int lane = 0; lane < LANES; ++lane)
        x[lane] = __builtin_sqrtf(x[lane]);
    return x;
}
#endif

DEVICE IntPack at_most(IntPack x, int limit) {
    const IntPack limits = IntPack{} + limit;
    return x < limits ? x : limits;
}

#if defined(__AVX__) && !defined(__clang__)
DEVICE Pack join(Quad a, Quad b) {
    return __builtin_ia32_vinsertf128_ps256(__builtin_ia32_ps256_ps(a), b, 1);
}
template <int HALF>
DEVICE Quad half_of(Pack x) {
    return HALF ? __builtin_ia32_vextractf128_ps256(x, 1) : __builtin_ia32_ps_ps256(x);
}
#else
DEVICE Pack join(Quad a, Quad b) { return Pack{a[0], a[1], a[2], a[3], b[0], b[1], b[2], b[3]}; }
template <int HALF>
DEVICE Quad half_of(Pack x) {
    return Quad{x[4 * HALF], x[4 * HALF + 1], x[4 * HALF + 2], x[4 * HALF + 3]};
}
#endif

// 2^x to 2e-7, for x below 127. The coefficients are a minimax fit on [-1/2, 1/2] with 2^0 = 1.
DEVICE Pack power_of_two(Pack x) {
    const float rounder = 12582912.0f;  // 1.5 * 2^23: adding it leaves round(x) in the low bits
    x = at_least(x, -100.0f);
    const Pack rounded = x + rounder;
    const Pack r = x - (rounded - rounder);
    const Pack r2 = r * r;
    const Pack mantissa = (1.0f + r * 0.69314698f) + r2 * ((0.24022242f + r * 0.05550734f) +
                                                           r2 * (0.00967151f + r * 0.00132647f));
    return (Pack)((BitPack)mantissa + ((BitPack)rounded << 23));
}

// log2(x) to 2e-7, for positive normal x, by the series of the inverse hyperbolic tangent.
DEVICE Pack log_of_two(Pack x) {
    const IntPack exponent = (IntPack)((BitPack)x - 0x3F3504F3u) >> 23;  // splits at sqrt(1/2)
    const Pack mantissa = (Pack)((BitPack)x - ((BitPack)exponent << 23));
    const Pack z = (mantissa - 1.0f) / (mantissa + 1.0f), z2 = z * z;
    return to_floats(exponent) +
           z * (2.88539008f + z2 * (0.96179669f + z2 * (0.57707802f + z2 * 0.42119858f)));
}

// Transposes the 4 by 4 block in each half, which costs no move between halves.
DEVICE void transpose_halves(Pack (&x)[4]) {
    const Pack a = SHUFFLE(x[0], x[1], 0, 8, 1, 9, 4, 12, 5, 13),
               b = SHUFFLE(x[0], x[1], 2, 10, 3, 11, 6, 14, 7, 15);
    const Pack c = SHUFFLE(x[2], x[3], 0, 8, 1, 9, 4, 12, 5, 13),
               d = SHUFFLE(x[2], x[3], 2, 10, 3, 11, 6, 14, 7, 15);
    x[0] = SHUFFLE(a, c, 0, 1, 8, 9, 4, 5, 12, 13);
    x[1] = SHUFFLE(a, c, 2, 3, 10, 11, 6, 7, 14, 15);
    x[2] = SHUFFLE(b, d, 0, 1, 8, 9, 4, 5, 12, 13);
    x[3] = SHUFFLE(b, d, 2, 3, 10, 11, 6, 7, 14, 15);
}

// Reading indices back from memory is cheaper than taking them out of a register one by one.
struct Indices {
    unsigned all[LANES];
    explicit Indices(IntPack index) {
        __builtin_memcpy(all, &index, sizeof all);
        __asm__("" : "+m"(all));
    }
    unsigned operator[](int lane) const { return all[lane]; }
};

// out[n] = from[index + n] in each lane. Indices are multiples of four.
DEVICE void gather_four(const float* from, IntPack index, Pack (&out)[4]) {
    const Indices at(index);
    UNROLL for (int n = 0; n < 4; ++n)
        out[n] = join(*(const Quad*)(from + at[n]), *(const Quad*)(from + at[n + 4]));
    transpose_halves(out);
}

// to[index + n] += values[n] for each lane, which may share an index. It uses up the values.
DEVICE void add_four(float* to, IntPack index, Pack (&values)[4]) {
    const Indices at(index);
    transpose_halves(values);
    UNROLL for (int n = 0; n < 4; ++n) {
        *(Quad*)(to + at[n]) += half_of<0>(values[n]);
        *(Quad*)(to + at[n + 4]) += half_of<1>(values[n]);
    }
}

template <typename Record>
DEVICE Record load_whole(const Record* from) {
    return *from;
}

// Of a matrix's tile of rows. Each half of a Pack has one row's sums, by column modulo four.
struct RowSums {
    Pack pairs[4];
};

DEVICE void add_block(RowSums& sums, const float* weights, const float* four) {
    __builtin_prefetch(weights + 256);  // the weights of a real absorber outgrow the first cache
    __builtin_prefetch(weights + 272);
#if defined(__AVX__) && !defined(__clang__)
    typedef float AlignedQuad __attribute__((vector_size(16)));
    const Pack twice = __builtin_ia32_vbroadcastf128_ps256((const AlignedQuad*)four);
#else
    const Pack twice = join(*(const Quad*)four, *(const Quad*)four);
#endif
    UNROLL for (int n = 0; n < 4; ++n)
        sums.pairs[n] += load(weights + LANES * n) * twice;
}

DEVICE Pack total_of(const RowSums& sums) {
    const Pack* x = sums.pairs;
    const Pack a = SHUFFLE(x[0], x[1], 0, 1, 8, 9, 4, 5, 12, 13) +
                   SHUFFLE(x[0], x[1], 2, 3, 10, 11, 6, 7, 14, 15),
               b = SHUFFLE(x[2], x[3], 0, 1, 8, 9, 4, 5, 12, 13) +
                   SHUFFLE(x[2], x[3], 2, 3, 10, 11, 6, 7, 14, 15);
    const Pack even_then_odd =
        SHUFFLE(a, b, 0, 2, 8, 10, 4, 6, 12, 14) + SHUFFLE(a, b, 1, 3, 9, 11, 5, 7, 13, 15);
    return SHUFFLE(even_then_odd, even_then_odd, 0, 4, 1, 5, 2, 6, 3, 7);
}

DEVICE float team_sum(Pack x) {
    const Quad four = half_of<0>(x) + half_of<1>(x);
    return (four[0] + four[2]) + (four[1] + four[3]);
}

DEVICE float team_max(Pack x) {
    const Quad low = half_of<0>(x), high = half_of<1>(x);
    const Quad four = larger(low, high),
               two = larger(four, Quad{four[2], four[3], four[2], four[3]});
    return two[0] > two[1] ? two[0] : two[1];
}

DEVICE float square_root(float x) { return __builtin_sqrtf(x); }
DEVICE float exponential(float x) { return __builtin_expf(x); }
DEVICE float exponential_less_one(float x) { return __builtin_expm1f(x); }
DEVICE float logarithm(float x) { return __builtin_logf(x); }
DEVICE float cosine_of_turns(float x) { return __builtin_cosf(6.2831853f * x); }
DEVICE unsigned high_product(unsigned a, unsigned b) { return (unsigned long long)a * b >> 32; }

// Subnormal numbers take x86 many times longer, and CuPy flushes them on the device too.
struct FlushSubnormals {
#if defined(__SSE__)
    const unsigned saved = __builtin_ia32_stmxcsr();
    FlushSubnormals() { __builtin_ia32_ldmxcsr(saved | 0x8040); }
    ~FlushSubnormals() { __builtin_ia32_ldmxcsr(saved); }
#endif
};

// Every kernel has this signature. `memory` holds states and outputs; `launch` counts the bounded
// pieces that a task is run in. The host's threads each call it for one job at a time.
#define KERNEL(name, body, resident)                                                         \
    extern "C" void name(const float* inputs, const int* job, float* memory, float* scratch, \
                         int launch) {                                                       \
        [[maybe_unused]] const FlushSubnormals flush;                                        \
        body(open_chain(inputs, *(const Job*)job, memory, scratch), launch);                 \
    }
