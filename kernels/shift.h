// A window's velocity shift: its transmission is moved by Lagrange interpolation over eight points.
// The line-spread function that follows passes only the frequencies at which that is exact.

constexpr float LONGEST_SHIFT = 5.0f;  // in prior widths; the host makes room for as much

// shifted[g] = sum over t of weights[t] * transmission[g + first + t]
struct Shift {
    int first;
    Pack weights, slopes;  // slopes are per unit of the calibration's value
};

DEVICE Shift shift_of(const Chain& chain, const Window& window, int index) {
    const float value = gas_part(chain, chain.absorber.gas.calibration)[3 * index + 2];
    const bool free = absolute(value) < LONGEST_SHIFT;
    const float steps = -window.shift_error * (free           ? value
                                               : value < 0.0f ? -LONGEST_SHIFT
                                                              : LONGEST_SHIFT);
    const int whole = (int)steps - (steps < 0.0f);
    const float place = steps - (float)whole + 3.0f;
    Pack weights = splat(1.0f), slopes = splat(0.0f);
    UNROLL for (int node = 0; node < LANES; ++node) {
        const Pack gap = lane_numbers() - (float)node;
        const Pack rate =
            choose(gap == 0.0f, splat(0.0f), 1.0f / choose(gap == 0.0f, splat(1.0f), gap));
        const Pack factor = choose(gap == 0.0f, splat(1.0f), (place - (float)node) * rate);
        slopes = slopes * factor + weights * rate;
        weights *= factor;
    }
    return {whole - 3, weights, slopes * (free ? -window.shift_error : 0.0f)};
}

// Each lane's value, for all the team.
struct Taps {
    float all[LANES];
};

DEVICE Taps taps_of(Pack weights) {
    Taps taps;
    UNROLL for (int t = 0; t < LANES; ++t)
        taps.all[t] = lane_of(weights, t);
    return taps;
}

STAGE void shift_windows(const Chain& chain) {
    const Absorber& a = chain.absorber;
    FOR_TEAMS(w, a.n_windows) {
        const Window window = data_at<Window>(a, a.windows)[w];
        const Shift shift = shift_of(chain, window, w);
        const Taps weights = taps_of(shift.weights);
        float* grid = chain.work + LANES * window.first_tile;
        const float* from = grid + a.work.transmission + shift.first;
        float* shifted = grid + a.work.shifted;
        FOR_ALL_TILES(at, LANES * window.n_tiles) {
            Pack sum = splat(0.0f);
            UNROLL for (int t = 0; t < LANES; ++t)
                sum += weights.all[t] * load(from + at + t);
            store(shifted + at, sum);
        }
    }
    barrier();
}

// `shifted` holds the gradient with respect to the shifted transmission. This gives that of each
// shift, and leaves that of the optical depth in place of the transmission. No barrier.
STAGE void unshift_gradient(const Chain& chain) {
    const Absorber& a = chain.absorber;
    FOR_TEAMS(w, a.n_windows) {
        const Window window = data_at<Window>(a, a.windows)[w];
        const Shift shift = shift_of(chain, window, w);
        const Taps weights = taps_of(shift.weights), slopes = taps_of(shift.slopes);
        float* grid = chain.work + LANES * window.first_tile;
        const float* from = grid + a.work.shifted - shift.first;
        float* transmission = grid + a.work.transmission;
        Pack by_shift = splat(0.0f);
        FOR_ALL_TILES(at, LANES * window.n_tiles) {
            Pack by_light = splat(0.0f), by_moving = splat(0.0f);
            UNROLL for (int t = 0; t < LANES; ++t) {
                const Pack by_shifted = load(from + at - t);
                by_light += weights.all[t] * by_shifted;
                by_moving += slopes.all[t] * by_shifted;
            }
            // The slopes sum to zero, so the clear light beyond the grid can be taken from it all.
            const Pack light = load(transmission + at);
            by_shift += (light - 1.0f) * by_moving;
            store(transmission + at, -light * by_light);
        }
        const float total = team_sum(by_shift);
        if (leads_team()) gas_gradient_part(chain, a.gas.calibration)[3 * w + 2] = total;
    }
}
