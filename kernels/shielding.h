// The depth of the slab that each cell of multiphase gas belongs to.
//
// It is the absorber's H I column, which is a coordinate, times a share. The share follows r, the
// cell's H I as thin gas would have it, over the mean of the cells': (1 + k) r^2 / (r^2 + k). So a
// uniform slab has its own depth, and thin or hot gas beside it has next to none.

constexpr float SHARE_KNEE = 0.135f;  // k: a cell with a third of the mean has half the depth

// Thin H I goes as column over U.
DEVICE Pack thin_neutral(const Chain& chain, int at) {
    const Absorber& a = chain.absorber;
    const float* gas = gas_part(chain, at);
    return in_cells(a, at,
                    e_to_the(load(gas + a.gas.ln_column) - load(gas + a.gas.ln_u)) *
                        unheated_share(load(gas + a.gas.coolness)));
}

DEVICE float inverse_mean_neutral(const Chain& chain) {
    Pack sum = splat(0.0f);
    FOR_ALL_TILES(at, chain.absorber.padded_cells) sum += thin_neutral(chain, at);
    return (float)chain.absorber.n_cells / team_sum(sum);
}

// No barrier.
DEVICE void find_depths(const Chain& chain, float ln_column) {
    const Absorber& a = chain.absorber;
    const float inverse_mean = inverse_mean_neutral(chain);
    FOR_TILES(at, a.padded_cells) {
        const Pack r = thin_neutral(chain, at) * inverse_mean;
        store(chain.work + a.work.neutral_ratio + at, r);
        const Pack share = (1.0f + SHARE_KNEE) * r * r / (r * r + SHARE_KNEE);
        store(gas_part(chain, a.gas.ln_depth) + at,
              ln_column + LN2 * log_of_two(at_least(share, 1e-12f)));
    }
}

// Hands the gradient by the depths on to the fields, and returns that by the H I column. No
// barrier.
DEVICE float depth_gradient(const Chain& chain) {
    const Absorber& a = chain.absorber;
    const float* ratios = chain.work + a.work.neutral_ratio;
    const float* by_depth = gas_gradient_part(chain, a.gas.ln_depth);
    Pack by_column = splat(0.0f), by_mean = splat(0.0f);
    FOR_ALL_TILES(at, a.padded_cells) {
        const Pack r = load(ratios + at);
        by_column += load(by_depth + at);
        by_mean += load(by_depth + at) * (2.0f * SHARE_KNEE) / (r * r + SHARE_KNEE);
    }
    const float shared = team_sum(by_mean) / (float)a.n_cells;
    FOR_TILES(at, a.padded_cells) {
        const Pack r = load(ratios + at);
        const Pack own =
            load(by_depth + at) * (2.0f * SHARE_KNEE) / (r * r + SHARE_KNEE) - shared * r;
        const Pack heated = 1.0f - unheated_share(load(gas_part(chain, a.gas.coolness) + at));
        float* by = gas_gradient_part(chain, at);
        store(by + a.gas.ln_column, load(by + a.gas.ln_column) + own);
        store(by + a.gas.ln_u, load(by + a.gas.ln_u) - own);
        store(by + a.gas.coolness, load(by + a.gas.coolness) + own * FADING * heated);
    }
    return team_sum(by_column);
}
