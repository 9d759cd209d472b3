// Other absorbers' lines: in each window a row of bumps of optical depth, at the pixels'
// resolution. The logarithms of their heights are a Gaussian Markov field.
//
// The data hold a tall bump's logarithm a hundred times more tightly than the prior holds an idle
// one's. So a bump's coordinate is warped: it is the logarithm while the bump is below the noise,
// the height in units of the noise while it is seen, and the logarithm again once it is black.

constexpr int MARKOV_ORDER = 2;  // a bump's prior ties it to this many on each side

struct Warp {
    Pack value;  // ln(height / unit)
    Pack slope, curvature;
};

DEVICE Warp warp_of(const Chain& chain, int at) {
    const Absorber& a = chain.absorber;
    const Pack x = load(gas_part(chain, a.gas.foreign) + at),
               unit = load(data_at<float>(a, a.foreign.unit) + at);
    const Pack root = square_root(x * x + 4.0f), above = 0.5f * (x + root);  // a smooth max(x, 0)
    const Pack both = 1.0f / (root * (1.0f + above));  // one division serves for two
    const Pack inverse = both * (1.0f + above), flattening = both * root;
    const Pack rising = above * inverse, excess = flattening + unit - 1.0f;
    return {
        x - above + LN2 * log_of_two(1.0f + above) + unit * above, 1.0f + rising * excess,
        2.0f * inverse * inverse * inverse * excess - rising * rising * flattening * flattening};
}

// No barrier.
STAGE void raise_bumps(const Chain& chain) {
    const Absorber& a = chain.absorber;
    const Foreign& foreign = a.foreign;
    float* depth = chain.work + a.work.bump_depth;
    FOR_TILES(at, foreign.n_bumps) {
        const Warp warp = warp_of(chain, at);
        store(depth + at, warp.value);
        store(chain.work + a.work.warp_slope + at, warp.slope);
        store(chain.work + a.work.warp_bend + at, warp.curvature / warp.slope);
    }
    FOR_TILES(at, foreign.n_bumps) {
        store(chain.work + a.work.bump_deviation + at,
              (load(depth + at) - load(data_at<float>(a, foreign.centre) + at)) *
                  load(data_at<float>(a, foreign.inverse_width) + at));
        store(depth + at, load(data_at<float>(a, foreign.unit) + at) * e_to_the(load(depth + at)));
    }
}

// Leaves each pixel's foreign transmission where its gradient will be. No barrier.
DEVICE void transmit_foreign(const Chain& chain) {
    const Absorber& a = chain.absorber;
    float* light = chain.work + a.work.foreign_gradient;
    multiply(a, a.foreign.to_pixels, chain.work + a.work.bump_depth, light);
    FOR_TILES(at, LANES * a.foreign.to_pixels.n_tiles)
        store(light + at, power_of_two(-LOG2_E * load(light + at)));
}

// Of half chi-square. No barrier.
STAGE void bump_gradient(const Chain& chain) {
    const Absorber& a = chain.absorber;
    float* gradient = gas_gradient_part(chain, a.gas.foreign);
    const float *depth = chain.work + a.work.bump_depth, *slope = chain.work + a.work.warp_slope;
    multiply(a, a.foreign.from_pixels, chain.work + a.work.foreign_gradient, gradient);
    FOR_TILES(at, a.foreign.n_bumps)
        store(gradient + at, load(gradient + at) * load(depth + at) * load(slope + at));
}

// The prior's precision times the deviations. The bumps' depths and slopes lie on each side of
// these, and are read with weights of zero.
DEVICE Pack bump_pull(const Chain& chain, int at) {
    const Absorber& a = chain.absorber;
    const float* deviation = chain.work + a.work.bump_deviation + at;
    const float* diagonal = data_at<float>(a, a.foreign.precision) + LANES + at;
    Pack pull = load(diagonal) * load(deviation);
    UNROLL for (int gap = 1; gap <= MARKOV_ORDER; ++gap) {
        diagonal += LANES + a.foreign.n_bumps;
        pull +=
            load(diagonal) * load(deviation + gap) + load(diagonal - gap) * load(deviation - gap);
    }
    return pull;
}

// The prior's, with the warp's Jacobian. In the padding the coordinate stays zero.
DEVICE float bump_energy(const Chain& chain) {
    const Workspace& w = chain.absorber.work;
    Pack sum = splat(0.0f);
    FOR_ALL_TILES(at, chain.absorber.foreign.n_bumps)
        sum += 0.5f * load(chain.work + w.bump_deviation + at) * bump_pull(chain, at) -
               LN2 * log_of_two(load(chain.work + w.warp_slope + at));
    return team_sum(sum);
}

DEVICE Pack bump_energy_gradient(const Chain& chain, int at) {
    const Absorber& a = chain.absorber;
    return bump_pull(chain, at) * load(data_at<float>(a, a.foreign.inverse_width) + at) *
               load(chain.work + a.work.warp_slope + at) -
           load(chain.work + a.work.warp_bend + at);
}
