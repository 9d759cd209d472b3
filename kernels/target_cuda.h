// CUDA as a target: one block runs a chain, in teams of eight threads. A Pack is one float in each
// thread of a team. target_cpu.h defines the same names, and one for a lone team's deposit.

#define DEVICE static __device__ __forceinline__
#define STAGE DEVICE
#define RARELY(condition) (condition)
#define UNROLL _Pragma("unroll")
// Left alone, the compiler unrolls every loop, which doubles the code and spills registers.
#define ROLLED _Pragma("unroll 1")
#define LONE_TEAM 0

constexpr int LANES = 8;
constexpr int TEAMS = 16;
constexpr int THREADS = LANES * TEAMS;

typedef float Pack;
typedef int IntPack;

DEVICE int thread_index() { return threadIdx.x; }
DEVICE int team_index() { return threadIdx.x / LANES; }
DEVICE int lane_index() { return threadIdx.x % LANES; }
DEVICE bool leads_team() { return lane_index() == 0; }
DEVICE void barrier() { __syncthreads(); }
DEVICE int hidden_zero() {
    int zero = 0;
    asm volatile("" : "+r"(zero));
    return zero;
}

// The four teams of a warp take different paths, so a shuffle names its own team only.
DEVICE unsigned team_mask() { return 0xFFu << (threadIdx.x & 24); }
DEVICE float from_partner(float x, int distance) {
    return __shfl_xor_sync(team_mask(), x, distance, LANES);
}

DEVICE Pack splat(float x) { return x; }
DEVICE Pack lane_numbers() { return (float)lane_index(); }
DEVICE Pack load(const float* from) { return from[lane_index()]; }
DEVICE void store(float* to, Pack x) { to[lane_index()] = x; }
DEVICE float lane_of(Pack x, int lane) { return __shfl_sync(team_mask(), x, lane, LANES); }
DEVICE IntPack to_ints(Pack x) { return (int)x; }
DEVICE Pack to_floats(IntPack x) { return (float)x; }
DEVICE Pack choose(bool condition, Pack yes, Pack no) { return condition ? yes : no; }
DEVICE Pack at_least(Pack x, float limit) { return fmaxf(x, limit); }
DEVICE Pack at_most(Pack x, float limit) { return fminf(x, limit); }
DEVICE IntPack at_most(IntPack x, int limit) { return x < limit ? x : limit; }
DEVICE Pack square_root(Pack x) { return sqrtf(x); }
DEVICE Pack power_of_two(Pack x) { return exp2f(fmaxf(x, -100.0f)); }
DEVICE Pack log_of_two(Pack x) { return 1.44269504f * logf(x); }

// A record of four words, which lies on a multiple of 16 bytes, is moved by one instruction.
template <typename Record>
DEVICE Record load_whole(const Record* from) {
    static_assert(sizeof(Record) == sizeof(int4));
    const int4 words = *(const int4*)from;
    Record record;
    memcpy(&record, &words, sizeof record);
    return record;
}

template <typename Record>
DEVICE void store_whole(Record* to, const Record& record) {
    static_assert(sizeof(Record) == sizeof(int4));
    int4 words;
    memcpy(&words, &record, sizeof words);
    *(int4*)to = words;
}

// Indices are multiples of four, and arrays start on tiles.
DEVICE void gather_four(const float* from, IntPack index, Pack (&out)[4]) {
    const float4 four = load_whole((const float4*)(from + index));
    out[0] = four.x;
    out[1] = four.y;
    out[2] = four.z;
    out[3] = four.w;
}

typedef float RowSums;

DEVICE void add_block(RowSums& sum, const float* weights, const float* four) {
    const float4 row = load_whole((const float4*)weights + lane_index()),
                 x = load_whole((const float4*)four);
    sum += (row.x * x.x + row.y * x.y) + (row.z * x.z + row.w * x.w);
}

DEVICE Pack total_of(RowSums sum) { return sum; }

DEVICE float team_sum(Pack x) {
    UNROLL for (int distance = LANES / 2; distance > 0; distance /= 2)
        x += from_partner(x, distance);
    return x;
}

DEVICE float team_max(Pack x) {
    UNROLL for (int distance = LANES / 2; distance > 0; distance /= 2)
        x = fmaxf(x, from_partner(x, distance));
    return x;
}

DEVICE float exponential(float x) { return expf(x); }
DEVICE float exponential_less_one(float x) { return expm1f(x); }
DEVICE float logarithm(float x) { return logf(x); }
DEVICE float cosine_of_turns(float x) { return cospif(2.0f * x); }
DEVICE unsigned high_product(unsigned a, unsigned b) { return __umulhi(a, b); }

// Each block has a job, the place of its task in each array, and a launch of its own, so that tasks
// can join and leave. Its workspace is in shared memory or in `scratch`. The host defines
// WORKSPACE_IN_SHARED, so that the compiler knows which, and need not use the slower loads that
// serve both. The compiler may use the registers that `resident` blocks on a multiprocessor leave:
// as many as the kernel allows without spilling any. From sm_100 on, that is three.
#define KERNEL(name, body, resident)                                                           \
    extern "C" __global__ void __launch_bounds__(THREADS, __CUDA_ARCH__ < 1000 ? resident : 3) \
        name(const float* __restrict__ inputs, const int* __restrict__ blocks, float* memory,  \
             float* scratch) {                                                                 \
        extern __shared__ __align__(16) float shared[];                                        \
        struct Block {                                                                         \
            Job job;                                                                           \
            int inputs, memory, scratch, launch;                                               \
        };                                                                                     \
        const Block& own = ((const Block*)blocks)[blockIdx.x];                                 \
        float* work = WORKSPACE_IN_SHARED ? shared : scratch + own.scratch;                    \
        body(open_chain(inputs + own.inputs, own.job, memory + own.memory, work), own.launch); \
    }
