// From a position, in the coordinates that the methods move in, to the gas.
//
// A position holds the two normalized fields of E14 and E16, the globals that shift and scale them,
// one coordinate for each element, and the calibration. An element's coordinate is the log column
// of its reference ion (E21), which the data fix whatever the fields do.

enum Global {
    VELOCITY_OFFSET,
    LN_VELOCITY_SCALE,
    LN_U_LEVEL,
    LN_DENSITY_SCALE,
    DENSE_MARK,
    VELOCITY_TRADE,  // these two have a momentum and no value; see dynamics.h
    DENSITY_TRADE,
    FIRST_ELEMENT
};

// How a normalized field becomes a physical one, and the physical one's moments.
struct FieldMap {
    float scale, own_mean, own_spread;
    float mean, ln_dispersion;  // the latter is ln sigma_v or ln sigma_y
};

struct Shape {
    FieldMap velocity, density;
};

DEVICE float* position_of(const Chain& chain) { return chain.work + chain.absorber.work.position; }
DEVICE float* globals_of(const Chain& chain) {
    return position_of(chain) + 2 * chain.absorber.padded_cells;
}
DEVICE int calibration_start(const Absorber& a) { return 2 * a.padded_cells + a.prior.n_globals; }
DEVICE float inverse_width(const Absorber& a, int global) {
    return data_at<float>(a, a.prior.inverse_width)[global];
}

// Fills in own_mean and own_spread. A field's padding is zero.
DEVICE FieldMap moments_of(const Absorber& a, const float* field) {
    Pack sum = splat(0.0f), squares = splat(0.0f);
    FOR_ALL_TILES(at, a.padded_cells) {
        sum += load(field + at);
        squares += load(field + at) * load(field + at);
    }
    const float per_cell = 1.0f / (float)a.n_cells, mean = team_sum(sum) * per_cell;
    return {0.0f, mean, square_root(team_sum(squares) * per_cell - mean * mean), 0.0f, 0.0f};
}

DEVICE float ln_sigma_y(float sigma_ln_u) {
    return 0.5f * logarithm(exponential_less_one(sigma_ln_u * sigma_ln_u));
}  // E19

DEVICE Pack from_mean(const float* field, int at, const FieldMap& map) {
    return map.scale * (load(field + at) - map.own_mean);
}

// Writes the gas and ionizes it.
STAGE void unfold(const Chain& chain, const Shape& shape) {
    const Absorber& a = chain.absorber;
    const float* position = position_of(chain);
    FOR_TILES(at, a.padded_cells) {
        const Pack thinness = from_mean(position + a.padded_cells, at, shape.density);
        store(gas_part(chain, a.gas.velocity) + at,
              shape.velocity.mean + from_mean(position, at, shape.velocity));
        store(gas_part(chain, a.gas.ln_u) + at, shape.density.mean + thinness);
        store(gas_part(chain, a.gas.ln_column) + at, -thinness);  // E26, for cells of equal length
    }
    copy_tiles(gas_part(chain, a.gas.calibration), position + calibration_start(a),
               a.n_calibration);
    ionize(chain);

    const Element* elements = data_at<Element>(a, a.elements);
    FOR_TEAMS(e, a.n_elements) {
        const int source = elements[e].source;
        float ln_scale = elements[e].offset;
        if (source >= 0) {
            const float* log2_weight =
                chain.work + a.work.log2_weight + elements[source].reference_ion * a.padded_cells;
            Pack sum = splat(0.0f);
            FOR_ALL_TILES(at, a.padded_cells)
                sum += power_of_two(at_most(load(log2_weight + at), 100.0f));
            ln_scale +=
                globals_of(chain)[FIRST_ELEMENT + source] - logarithm(team_sum(sum));  // E23
        }
        if (leads_team()) gas_part(chain, a.gas.ln_scale)[e] = ln_scale;
    }
    barrier();
}

// How far a global's physical quantity is from its prior's centre, in widths. The quantities are
// the mean velocity and the logarithms of sigma_v, U0_hat, sigma_y, N0_hat / cells, and each
// abundance.
DEVICE float deviation_of(const Chain& chain, const Shape& shape, int global) {
    const Absorber& a = chain.absorber;
    const float* ln_scale = gas_part(chain, a.gas.ln_scale);
    const int element = global - FIRST_ELEMENT;
    const float value = element >= 0 ? ln_scale[element] - (element ? ln_scale[0] : 0.0f)
                        : global == VELOCITY_OFFSET   ? shape.velocity.mean
                        : global == LN_VELOCITY_SCALE ? shape.velocity.ln_dispersion
                        : global == LN_U_LEVEL        ? shape.density.mean
                                                      : shape.density.ln_dispersion;
    return (value - data_at<float>(a, a.prior.centre)[global]) * inverse_width(a, global);
}

// How far cells lie beyond the windows' span or the table, in widths of the prior's soft wall.
struct Trespass {
    Pack velocity, ln_u;
};

DEVICE Pack beyond(Pack x, float low, float high) {
    return at_most(x - low, 0.0f) + at_least(x - high, 0.0f);
}

DEVICE Trespass trespass_of(const Chain& chain, int at) {
    const Absorber& a = chain.absorber;
    const Pack velocity = beyond(load(gas_part(chain, a.gas.velocity) + at),
                                 a.prior.lowest_velocity, a.prior.highest_velocity);
    const Pack ln_u =
        beyond(load(gas_part(chain, a.gas.ln_u) + at), a.prior.lowest_ln_u, a.prior.highest_ln_u);
    return {in_cells(a, at, velocity * a.prior.velocity_wall),
            in_cells(a, at, ln_u * a.prior.ln_u_wall)};
}

DEVICE float wall_energy(const Chain& chain) {
    Pack sum = splat(0.0f);
    FOR_ALL_TILES(at, chain.absorber.padded_cells) {
        const Trespass trespass = trespass_of(chain, at);
        sum += trespass.velocity * trespass.velocity + trespass.ln_u * trespass.ln_u;
    }
    return 0.5f * team_sum(sum);
}
