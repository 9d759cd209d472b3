// Philox4x32-10 (Salmon et al. 2011). A number depends only on the task's key and stage, the chain,
// the iteration and the purpose, so results do not depend on threads, launches or neighbours.

struct Uniforms {
    float x[4];  // in (0, 1)
};

DEVICE Uniforms uniforms(const Task& task, int chain, int iteration, int purpose) {
    unsigned c[4] = {(unsigned)purpose, (unsigned)iteration, (unsigned)chain, task.stage};
    unsigned key_low = task.key_low, key_high = task.key_high;
    for (int round = 0; round < 10; ++round) {
        const unsigned first = high_product(0xCD9E8D57u, c[2]) ^ c[1] ^ key_low;
        const unsigned third = high_product(0xD2511F53u, c[0]) ^ c[3] ^ key_high;
        c[1] = 0xCD9E8D57u * c[2];
        c[3] = 0xD2511F53u * c[0];
        c[0] = first;
        c[2] = third;
        key_low += 0x9E3779B9u;
        key_high += 0xBB67AE85u;
    }
    Uniforms result;
    UNROLL for (int n = 0; n < 4; ++n)
        result.x[n] = ((float)(c[n] >> 9) + 0.5f) * (1.0f / 8388608.0f);
    return result;
}

// Box-Muller.
DEVICE float normal(float one, float other) {
    return square_root(-2.0f * logarithm(one)) * cosine_of_turns(other);
}

DEVICE int integer_below(int count, float uniform) {
    const int value = (int)(uniform * (float)count);
    return value < count ? value : count - 1;
}
