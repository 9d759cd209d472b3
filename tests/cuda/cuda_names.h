// What NVRTC gives a kernel without any include, for a host compiler. emulator.cpp is behind it.

namespace emulation {

struct Index {
    unsigned x;
};

// Each is fixed for as long as one thread runs one kernel.
__attribute__((const)) Index thread_index();
__attribute__((const)) Index block_index();
__attribute__((const)) bool workspace_in_shared();
__attribute__((const)) int mutation();
__attribute__((const)) float function_error();

// A card's exponentials and logarithms are less exact than the host's.
inline float inexact(float x) { return x * (1.0f + function_error()); }

void synchronize_block();
unsigned shuffle(unsigned mask, unsigned value, int lane, int width, bool by_xor);

template <typename T>
inline T shuffled(unsigned mask, T value, int lane, int width, bool by_xor) {
    return __builtin_bit_cast(T, shuffle(mask, __builtin_bit_cast(unsigned, value), lane, width, by_xor));
}

// A kernel's parameters as the compiler sees them, so that nobody has to keep a list.
template <typename T> constexpr const char* TYPE_NAME = nullptr;
template <> constexpr const char* TYPE_NAME<int> = "int32";
template <> constexpr const char* TYPE_NAME<float> = "float32";
template <> constexpr const char* TYPE_NAME<int*> = "int32*";
template <> constexpr const char* TYPE_NAME<float*> = "float32*";
template <> constexpr const char* TYPE_NAME<const int*> = "const int32*";
template <> constexpr const char* TYPE_NAME<const float*> = "const float32*";

template <typename... Parameters>
const char* const* parameters_of(void (*)(Parameters...)) {
    static const char* const names[] = {TYPE_NAME<Parameters>..., nullptr};
    return names;
}

template <typename... Parameters>
__attribute__((no_sanitize("thread"))) void call(void (*kernel)(Parameters...), void** arguments) {
    struct InOrder {  // braces fix the order in which the arguments are taken
        InOrder(void (*kernel)(Parameters...), Parameters... values) { kernel(values...); }
    };
    InOrder{kernel, *(Parameters*)*arguments++...};
}

}  // namespace emulation

#define EXPORT_KERNEL(name)                                                                        \
    extern "C" const char* const* parameters_of_##name() { return emulation::parameters_of(name); } \
    extern "C" void call_##name(void** arguments) { emulation::call(name, arguments); }

#define __global__
#define __device__
#define __forceinline__ inline
#define __shared__  // only the dynamic kind, which is `extern`
#define __align__(bytes) __attribute__((aligned(bytes)))
#define __launch_bounds__(...)
#define threadIdx emulation::thread_index()
#define blockIdx emulation::block_index()
#define __syncthreads emulation::synchronize_block
#define __shfl_sync(mask, value, lane, width) emulation::shuffled(mask, value, lane, width, false)
#define __shfl_xor_sync(mask, value, lane, width) emulation::shuffled(mask, value, lane, width, true)
#define WORKSPACE_IN_SHARED emulation::workspace_in_shared()

struct alignas(16) float4 {
    float x, y, z, w;
};

// A vector, so that the access check sees one load or store, as a GPU makes.
typedef int int4 __attribute__((vector_size(16)));
#define memcpy __builtin_memcpy

#define fmaxf emulated_fmaxf
#define fminf emulated_fminf
inline float fmaxf(float a, float b) { return a > b || b != b ? a : b; }
inline float fminf(float a, float b) { return a < b || b != b ? a : b; }
inline float cospif(float x) { return (float)__builtin_cos(3.141592653589793 * x); }
inline unsigned __umulhi(unsigned a, unsigned b) { return (unsigned long long)a * b >> 32; }
#define sqrtf __builtin_sqrtf
#define expf(x) emulation::inexact(__builtin_expf(x))
#define exp2f(x) emulation::inexact(__builtin_exp2f(x))
#define expm1f(x) emulation::inexact(__builtin_expm1f(x))
#define logf(x) emulation::inexact(__builtin_logf(x))
