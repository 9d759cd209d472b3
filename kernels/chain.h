// A chain's view of its absorber, task and memory, and the loops that share work among its threads.
//
// Every thread of a chain takes the same decisions: scalars are computed by all of them alike, and
// a sum that all need is made by each team for itself. A function that writes to the workspace ends
// with a barrier, unless it says otherwise.

// The end is read once: a compiler cannot always tell that the loop's stores leave it alone.
#define FOR_RANGE(item, first, end, stride) \
    ROLLED for (int item = (first), item##_end = (end); item < item##_end; item += (stride))
#define FOR_TEAMS(item, count) FOR_RANGE(item, team_index(), count, TEAMS)
#define FOR_THREADS(item, count) FOR_RANGE(item, thread_index(), count, THREADS)
// `at` is the first number of a tile. The teams share the tiles, or each takes them all.
#define FOR_TILES(at, size) FOR_RANGE(at, (LANES * team_index()), size, (LANES * TEAMS))
#define FOR_ALL_TILES(at, size) FOR_RANGE(at, 0, size, LANES)

constexpr float LN2 = 0.69314718f;
constexpr float LOG2_E = 1.44269504f;
constexpr float INVERSE_LIGHT_SPEED = 1.0f / 299792.458f;

struct Chain {
    const Absorber& absorber;
    const Task& task;
    const float* controls;
    int index;
    float* state;
    float* output;
    float* work;
};

DEVICE Chain open_chain(const float* inputs, const Job& job, float* memory, float* work) {
    const Task& task = *(const Task*)(inputs + job.task);
    return {*(const Absorber*)(inputs + task.absorber),
            task,
            inputs + task.controls,
            job.chain,
            memory + job.state,
            memory + job.output,
            work};
}

template <typename T>
DEVICE const T* data_at(const Absorber& absorber, int offset) {
    return (const T*)((const float*)&absorber + offset);
}

// The same chain, but the compiler cannot tell. So it reads the absorber's sizes again in each turn
// of a long loop, where holding them all would make a GPU spill registers.
DEVICE Chain read_afresh(const Chain& c) {
    const Absorber& absorber = *data_at<Absorber>(c.absorber, hidden_zero());
    return {absorber, c.task, c.controls, c.index, c.state, c.output, c.work};
}

DEVICE float* gas_part(const Chain& chain, int offset) {
    return chain.work + chain.absorber.work.gas + offset;
}

DEVICE float* gas_gradient_part(const Chain& chain, int offset) {
    return chain.work + chain.absorber.work.gas_gradient + offset;
}

struct Iterations {
    int first, end;
};

DEVICE Iterations iterations_of(const Task& task, int launch) {
    const int launches = (task.n_iterations - 1) / task.iterations_per_launch + 1;
    if (launch >= launches) return {0, 0};
    const int first = launch * task.iterations_per_launch, end = first + task.iterations_per_launch;
    return {first, end < task.n_iterations ? end : task.n_iterations};
}

DEVICE Pack e_to_the(Pack x) { return power_of_two(at_most(x * LOG2_E, 100.0f)); }
DEVICE float absolute(float x) { return x < 0.0f ? -x : x; }

// `x` in the lanes that hold cells, and zero in the padding.
DEVICE Pack in_cells(const Absorber& absorber, int at, Pack x) {
    return choose(lane_numbers() < (float)(absorber.n_cells - at), x, splat(0.0f));
}

// No barrier: each thread may go on with the tiles that it copied.
DEVICE void copy_tiles(float* to, const float* from, int size) {
    FOR_TILES(at, size) store(to + at, load(from + at));
}

DEVICE float dot(const float* a, const float* b, int size) {
    Pack sum = splat(0.0f);
    FOR_ALL_TILES(at, size) sum += load(a + at) * load(b + at);
    return team_sum(sum);
}

// The product goes to `result`. Its users make a pass of their own over that, because a processor
// overlaps short turns of a loop better than long ones. No barrier: see copy_tiles.
STAGE void multiply(const Absorber& absorber, const Matrix& matrix, const float* vector,
                    float* result) {
    const Run* runs = data_at<Run>(absorber, matrix.runs);
    FOR_TEAMS(tile, matrix.n_tiles) {
        Run run = load_whole(runs + tile);
        Pack product = splat(0.0f);
        if (run.blocks) {
            RowSums sums = {};
            while (true) {
                const float* weights = data_at<float>(absorber, run.weights);
                const float* columns = vector + run.first;
                int left = run.blocks;
                ROLLED do {
                    add_block(sums, weights, columns);
                    columns += 4, weights += 4 * LANES;
                } while (--left);
                if (!run.next) break;
                run = load_whole(runs + run.next);
            }
            product = total_of(sums);
        }
        store(result + LANES * tile, product);
    }
}
