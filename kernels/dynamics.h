// The motion that proposes a sample: isokinetic dynamics with a scale for each cell.
//
// The momentum keeps a fixed length, as in microcanonical Monte Carlo, so a trajectory can climb or
// fall any energy, as it must to change a field's roughness.
//
// A dense cell is held by the data ten times more tightly than a thin one, and would set the step
// for all. So a cell's scale is 1 / (prior's stiffness + data's stiffness * its share of the
// absorption), and follows its density along the way. With position' = scale * momentum and
// momentum' = -scale * gradient + d scale / d position, the posterior is left unchanged.
//
// A field's scale sets its roughness, but the data hold the scale as tightly as they hold the
// lines' widths. So each field has a trade: a motion that raises the scale, shrinks the normalized
// field as much, and leaves the gas as it is. Only the prior resists it.

struct Stiffness {
    float velocity_prior, velocity_data, density_prior, density_data;
};

// The share that holds a cell's density is (1 - t / sqrt(t^2 + BEND^2)) / 2, with t = ln U from the
// dense mark, plus KNEE. It falls as U^-1.5 where cells lie, and its motion has a closed form.
// The share that holds its velocity is exp(-t).
constexpr float KNEE = 1.0f;
constexpr float BEND = 0.7f;

DEVICE Pack hyperbola(Pack t) { return square_root(t * t + BEND * BEND); }

// Writes the cells' scales, and the derivative of the density's. No barrier.
DEVICE void find_scales(const Chain& chain, const Stiffness& stiffness) {
    const Absorber& a = chain.absorber;
    const float* globals = globals_of(chain);
    const float* density = position_of(chain) + a.padded_cells;
    float* scales = chain.work + a.work.scales;
    const float unit = exponential(globals[LN_DENSITY_SCALE]),
                half = 0.5f * unit * stiffness.density_data;
    const float velocity_data = stiffness.velocity_data * exponential(globals[LN_VELOCITY_SCALE]);
    FOR_TILES(at, a.padded_cells) {
        const Pack t = unit * load(density + at) + (KNEE - globals[DENSE_MARK]),
                   inverse = 1.0f / hyperbola(t);
        const Pack of_density =
            in_cells(a, at, 1.0f / (stiffness.density_prior + half - half * t * inverse));
        store(scales + at,
              in_cells(a, at, 1.0f / (stiffness.velocity_prior + velocity_data * e_to_the(-t))));
        store(scales + a.padded_cells + at, of_density);
        store(chain.work + a.work.divergence + at,
              of_density * of_density * (half * unit * BEND * BEND) * inverse * inverse * inverse);
    }
}

DEVICE Pack in_lane(int lane, Pack x) {
    return choose(lane_numbers() == (float)lane, x, splat(0.0f));
}

// The energy's slope along the trade of the field at `first`, less the trade's divergence.
DEVICE Pack trade_slope(const Chain& chain, int first, int ln_scale) {
    const Absorber& a = chain.absorber;
    const float* gradient = chain.work + a.work.gradient;
    const float by_scale = is_held(a, ln_scale) ? 0.0f : gradient[2 * a.padded_cells + ln_scale];
    return splat(by_scale - dot(gradient + first, position_of(chain) + first, a.padded_cells) +
                 (float)a.n_cells);
}

// Turns the gradient into the force on the momentum.
DEVICE void find_force(const Chain& chain) {
    const Absorber& a = chain.absorber;
    const Pack trades =
        in_lane(VELOCITY_TRADE, trade_slope(chain, 0, LN_VELOCITY_SCALE)) +
        in_lane(DENSITY_TRADE, trade_slope(chain, a.padded_cells, LN_DENSITY_SCALE));
    barrier();
    FOR_TILES(at, a.prior.position_size) {
        const float* part = chain.work + at;
        const Pack slope =
            load(part + a.work.gradient) + (at == 2 * a.padded_cells ? trades : splat(0.0f));
        const bool is_density = at >= a.padded_cells && at < 2 * a.padded_cells;
        const Pack divergence =
            is_density ? load(part + a.work.divergence - a.padded_cells) : splat(0.0f);
        store(chain.work + a.work.gradient + at, divergence - load(part + a.work.scales) * slope);
    }
    barrier();
}

// Turns the momentum towards the force, keeping its squared length at `dimensions`. Returns the
// rise of the kinetic energy, which here is minus the log of the step's Jacobian.
DEVICE float kick(const Chain& chain, float time, float dimensions) {
    const int size = chain.absorber.prior.position_size;
    const float* force = chain.work + chain.absorber.work.gradient;
    float* momentum = chain.work + chain.absorber.work.momentum;
    Pack sums[3] = {};
    FOR_ALL_TILES(at, size) {
        sums[0] += load(force + at) * load(force + at);
        sums[1] += load(force + at) * load(momentum + at);
        sums[2] += load(momentum + at) * load(momentum + at);
    }
    const float strength = square_root(team_sum(sums[0])) + 1e-20f,
                length = square_root(team_sum(sums[2]));
    const float along = team_sum(sums[1]) / (strength * length), speed = square_root(dimensions);
    const float angle = time * speed * strength / (dimensions - 1.0f);
    // With decay = exp(-angle), so that a huge force does not overflow.
    const float fall = exponential_less_one(-angle), decay = 1.0f + fall,
                spread = -0.5f * fall * (1.0f + decay);
    const float norm = 1.0f + (along - 1.0f) * spread;
    const float keep = speed * decay / (norm * length),
                turn = speed * (spread + 0.5f * along * fall * fall) / (norm * strength);
    barrier();
    FOR_TILES(at, size) store(momentum + at, keep * load(momentum + at) + turn * load(force + at));
    barrier();
    return (dimensions - 1.0f) * (angle + logarithm(norm));
}

DEVICE Pack rates_at(const Chain& chain, int at) {
    const Workspace& w = chain.absorber.work;
    return load(chain.work + w.scales + at) * load(chain.work + w.momentum + at);
}

// Shrinks the velocity field, then moves it at its present scales. No barrier.
DEVICE void glide_velocity(const Chain& chain, float shrink, float time) {
    float* velocity = position_of(chain);
    FOR_TILES(at, chain.absorber.padded_cells)
        store(velocity + at, shrink * load(velocity + at) + time * rates_at(chain, at));
}

// Moves all that follows the fields. `trades` is added to the rates of the first tile.
DEVICE void glide_globals(const Chain& chain, Pack trades, float time) {
    const int first = 2 * chain.absorber.padded_cells;
    FOR_TILES(at, chain.absorber.prior.position_size - first) {
        const Pack rates = rates_at(chain, first + at) + (at ? splat(0.0f) : trades);
        store(globals_of(chain) + at, load(globals_of(chain) + at) + time * rates);
    }
    barrier();
}

// Hands a trade's rate on to its scale, and leaves its own coordinate at rest.
DEVICE Pack traded(const Absorber& a, int trade, int ln_scale, float rate) {
    return in_lane(ln_scale, splat(is_held(a, ln_scale) ? 0.0f : rate)) -
           in_lane(trade, splat(rate));
}

// The exact motion of the density field, with the globals held half way, between two shrinkings. It
// multiplies `volume` by each cell's stretch in that motion.
DEVICE void flow_density(const Chain& chain, const Stiffness& stiffness, float shrink, float time) {
    const Absorber& a = chain.absorber;
    const float* globals = globals_of(chain);
    float* density = position_of(chain) + a.padded_cells;
    const float unit = exponential(globals[LN_DENSITY_SCALE]),
                half = 0.5f * unit * stiffness.density_data;
    const float whole = stiffness.density_prior + half,
                gap = stiffness.density_prior * (whole + half);
    FOR_TILES(at, a.padded_cells) {
        const Pack field = shrink * load(density + at);
        const Pack t = unit * field + (KNEE - globals[DENSE_MARK]), r = hyperbola(t);
        // The integral of 1 / scale moves uniformly.
        const Pack travel = time * unit * load(chain.work + a.work.momentum + a.padded_cells + at);
        const Pack integral = whole * t - half * r + travel,
                   root = square_root(integral * integral + gap * BEND * BEND);
        const Pack new_r = (whole * root + half * integral) * (1.0f / gap),
                   before = whole * r - half * t;
        const Pack moved = travel * (r + new_r) / (before + root);
        store(density + at, shrink * (field + moved * (1.0f / unit)));
        store(chain.work + a.work.volume + at,
              load(chain.work + a.work.volume + at) * before * new_r / (root * r));
    }
    barrier();
}

// Symmetric in time: velocities, globals and trades, densities, and back again. The last
// velocities' half needs the new scales. Returns the log of the trades' Jacobian.
DEVICE float drift(const Chain& chain, const Stiffness& stiffness, float time) {
    const Absorber& a = chain.absorber;
    const Pack rates = rates_at(chain, 2 * a.padded_cells);
    const float of_velocity = lane_of(rates, VELOCITY_TRADE),
                of_density = lane_of(rates, DENSITY_TRADE);
    const Pack trades = traded(a, VELOCITY_TRADE, LN_VELOCITY_SCALE, of_velocity) +
                        traded(a, DENSITY_TRADE, LN_DENSITY_SCALE, of_density);
    glide_velocity(chain, 1.0f, 0.5f * time);
    glide_globals(chain, trades, 0.5f * time);
    flow_density(chain, stiffness, exponential(-0.5f * time * of_density), time);
    glide_globals(chain, trades, 0.5f * time);
    find_scales(chain, stiffness);
    glide_velocity(chain, exponential(-time * of_velocity), 0.5f * time);
    barrier();
    return -(float)a.n_cells * time * (of_velocity + of_density);
}

// The log of the Jacobian of the densities' flows so far.
DEVICE float log_volume(const Chain& chain) {
    const Absorber& a = chain.absorber;
    float sum = 0.0f;
    ROLLED for (int cell = 0; cell < a.n_cells; ++cell)
        sum += logarithm(chain.work[a.work.volume + cell]);
    return sum;
}
