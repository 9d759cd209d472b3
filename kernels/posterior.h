// Minus the log of prior times likelihood^beta, and its gradient with respect to the position.
//
// The priors are on the moments of the sightline itself, so an offset or a scale is a shear away
// from its quantity. The level of U is that at the root mean square density, which the data fix
// better than they do U0_hat. DENSE_MARK stands for no quantity: it is tied to that level, and
// tells the sampler the dense cells.

constexpr float MARK_WIDTH = 0.25f;

struct Point {
    Shape shape;
    float dense_level;  // the scaled field's value at the root mean square density
};

DEVICE bool is_held(const Absorber& a, int global) { return inverse_width(a, global) == 0.0f; }

DEVICE FieldMap scaled_field(const Chain& chain, const float* field, int ln_scale) {
    FieldMap map = moments_of(chain.absorber, field);
    map.scale = exponential(globals_of(chain)[ln_scale]);
    if (is_held(chain.absorber, ln_scale)) map.scale /= map.own_spread;
    return map;
}

// Each cell's squared density, relative to the mean if `level` is the dense level.
DEVICE Pack squared_density(const Chain& chain, float scale, float level, int at) {
    const float* field = position_of(chain) + chain.absorber.padded_cells;
    return in_cells(chain.absorber, at, e_to_the(2.0f * (level - scale * load(field + at))));
}

DEVICE Point point_of(const Chain& chain) {
    const Absorber& a = chain.absorber;
    const float* globals = globals_of(chain);
    FieldMap velocity = scaled_field(chain, position_of(chain), LN_VELOCITY_SCALE);
    FieldMap density = scaled_field(chain, position_of(chain) + a.padded_cells, LN_DENSITY_SCALE);
    Pack sum = splat(0.0f);
    FOR_ALL_TILES(at, a.padded_cells) sum += squared_density(chain, density.scale, 0.0f, at);
    const float level = -0.5f * logarithm(team_sum(sum) / (float)a.n_cells);
    velocity.mean = globals[VELOCITY_OFFSET] + velocity.scale * velocity.own_mean;
    velocity.ln_dispersion = logarithm(velocity.scale * velocity.own_spread);
    density.mean = globals[LN_U_LEVEL] +
                   (is_held(a, LN_U_LEVEL) ? 0.0f : density.scale * density.own_mean - level);
    density.ln_dispersion = ln_sigma_y(density.scale * density.own_spread);
    return {{velocity, density}, level};
}

// d ln(sigma_y) / d ln(sigma of ln U)
DEVICE float sigma_y_stretch(const FieldMap& density) {
    const float sigma = density.scale * density.own_spread;
    return -sigma * sigma / exponential_less_one(-sigma * sigma);
}

DEVICE float mark_deviation(const Chain& chain, const Point& point) {
    return (globals_of(chain)[DENSE_MARK] - point.dense_level) * (1.0f / MARK_WIDTH);
}

// The gradient of half the Markov fields' quadratic form (E14 to E17), whose value is field . this
// / 2.
DEVICE Pack markov_gradient(const Absorber& a, const float* field, int at, float correlation) {
    const Pack cell = lane_numbers() + (float)at, here = load(field + at);
    const Pack before = choose(cell > 0.0f, load(field + at - 1), correlation * here);
    const Pack after =
        choose(cell < (float)(a.n_cells - 1), load(field + at + 1), correlation * here);
    const float squared = correlation * correlation;
    return in_cells(
        a, at,
        ((1.0f + squared) * here - correlation * (before + after)) * (1.0f / (1.0f - squared)));
}

DEVICE float prior_energy(const Chain& chain, const Point& point) {
    const Absorber& a = chain.absorber;
    const float* velocity = position_of(chain);
    const float* density = velocity + a.padded_cells;
    const float* calibration = velocity + calibration_start(a);
    Pack fields = splat(0.0f);
    FOR_ALL_TILES(at, a.padded_cells)
        fields +=
            load(velocity + at) * markov_gradient(a, velocity, at, a.prior.velocity_correlation) +
            load(density + at) * markov_gradient(a, density, at, a.prior.density_correlation);
    float squares = team_sum(fields) + dot(calibration, calibration, a.n_calibration);
    ROLLED for (int global = 0; global < FIRST_ELEMENT + a.n_elements; ++global) {
        const float deviation = global == DENSE_MARK ? mark_deviation(chain, point)
                                                     : deviation_of(chain, point.shape, global);
        squares += deviation * deviation;
    }
    return 0.5f * squares + wall_energy(chain) - logarithm(sigma_y_stretch(point.shape.density));
}

DEVICE float prior_slope(const Chain& chain, const Shape& shape, int global) {
    return deviation_of(chain, shape, global) * inverse_width(chain.absorber, global);
}

// Writes the gradient by the elements' coordinates and the calibration.
DEVICE void element_gradient(const Chain& chain, const Shape& shape, float beta) {
    const Absorber& a = chain.absorber;
    const Element* elements = data_at<Element>(a, a.elements);
    float* gradient = chain.work + a.work.gradient;
    FOR_THREADS(free, a.n_elements) {
        float total = 0.0f;
        ROLLED for (int e = 0; e < a.n_elements; ++e) {
            const float slope = prior_slope(chain, shape, FIRST_ELEMENT + e);
            if (elements[e].source == free)
                total += beta * gas_gradient_part(chain, a.gas.ln_scale)[e] + slope;
            if (e > 0 && elements[0].source == free)
                total -= slope;  // abundances are relative to hydrogen
        }
        gradient[2 * a.padded_cells + FIRST_ELEMENT + free] = total;
    }
    FOR_TILES(at, a.n_calibration)
        store(gradient + calibration_start(a) + at,
              beta * load(gas_gradient_part(chain, a.gas.calibration) + at) +
                  load(gas_part(chain, a.gas.calibration) + at));
    barrier();
}

// Adds to the cells' gradient the walls, and the elements' scales that follow the cells through
// E23.
DEVICE void complete_cell_gradient(const Chain& chain, float beta) {
    const Absorber& a = chain.absorber;
    const Element* elements = data_at<Element>(a, a.elements);
    const float* by_element = chain.work + a.work.gradient + 2 * a.padded_cells + FIRST_ELEMENT;
    FOR_TILES(at, a.padded_cells) {
        float* by = gas_gradient_part(chain, at);
        const Trespass trespass = trespass_of(chain, at);
        Pack by_ln_u = beta * load(by + a.gas.ln_u) + trespass.ln_u * a.prior.ln_u_wall;
        Pack by_ln_column = beta * load(by + a.gas.ln_column);
        ROLLED for (int e = 0; e < a.n_elements; ++e) {
            if (elements[e].source != e) continue;
            const float* ion = chain.work + elements[e].reference_ion * a.padded_cells + at;
            const float ln_sum =
                globals_of(chain)[FIRST_ELEMENT + e] - gas_part(chain, a.gas.ln_scale)[e];
            const Pack share =
                by_element[e] *
                power_of_two(at_most(load(ion + a.work.log2_weight) - LOG2_E * ln_sum, 1.0f));
            by_ln_u -= share * load(ion + a.work.weight_slope);
            by_ln_column -= share;
        }
        store(by + a.gas.velocity,
              beta * load(by + a.gas.velocity) + trespass.velocity * a.prior.velocity_wall);
        store(by + a.gas.ln_u, in_cells(a, at, by_ln_u));
        store(by + a.gas.ln_column, in_cells(a, at, by_ln_column));
    }
    barrier();
}

// What the gradient by the logarithm of a field's scale becomes for the field and for its global.
struct ScaleGradient {
    float by_global, per_deviation;
};

DEVICE ScaleGradient scale_gradient(const Absorber& a, const FieldMap& map, int global,
                                    float by_ln_scale, float by_ln_sigma) {
    const float by_ln_spread = is_held(a, global) ? -by_ln_scale : by_ln_sigma;
    return {by_ln_scale + by_ln_sigma,
            by_ln_spread / ((float)a.n_cells * map.own_spread * map.own_spread)};
}

DEVICE void field_gradient(const Chain& chain, const Point& point) {
    const Absorber& a = chain.absorber;
    const FieldMap &v = point.shape.velocity, &d = point.shape.density;
    const float* velocity = position_of(chain);
    const float* density = velocity + a.padded_cells;
    const float* by = gas_gradient_part(chain, 0);
    const float per_cell = 1.0f / (float)a.n_cells;
    Pack sums[6] = {};
    FOR_ALL_TILES(at, a.padded_cells) {
        const Pack by_velocity = load(by + a.gas.velocity + at),
                   by_ln_u = load(by + a.gas.ln_u + at);
        const Pack by_thinness = by_ln_u - load(by + a.gas.ln_column + at);
        sums[0] += by_velocity;
        sums[1] += by_velocity * load(velocity + at);
        sums[2] += by_ln_u;
        sums[3] += by_thinness;
        sums[4] += by_thinness * load(density + at);
        sums[5] += squared_density(chain, d.scale, point.dense_level, at) * load(density + at);
    }
    const float by_mean_v = prior_slope(chain, point.shape, VELOCITY_OFFSET);
    const ScaleGradient v_scale = scale_gradient(
        a, v, LN_VELOCITY_SCALE, v.scale * (team_sum(sums[1]) + by_mean_v * v.own_mean),
        prior_slope(chain, point.shape, LN_VELOCITY_SCALE));

    const float by_level = is_held(a, LN_U_LEVEL)
                               ? 0.0f
                               : team_sum(sums[2]) + prior_slope(chain, point.shape, LN_U_LEVEL);
    const float by_mark = mark_deviation(chain, point) * (1.0f / MARK_WIDTH);
    const float by_mean_u = by_level - team_sum(sums[3]), by_dense_level = -by_level - by_mark;
    const float stretch = sigma_y_stretch(d), sigma = d.scale * d.own_spread;
    const ScaleGradient d_scale =
        scale_gradient(a, d, LN_DENSITY_SCALE,
                       d.scale * (team_sum(sums[4]) + by_mean_u * d.own_mean +
                                  by_dense_level * per_cell * team_sum(sums[5])),
                       prior_slope(chain, point.shape, LN_DENSITY_SCALE) * stretch -
                           2.0f * (1.0f + sigma * sigma - stretch));

    float* gradient = chain.work + a.work.gradient;
    FOR_TILES(at, a.padded_cells) {
        const Pack by_velocity = v.scale * (load(by + a.gas.velocity + at) + per_cell * by_mean_v) +
                                 v_scale.per_deviation * (load(velocity + at) - v.own_mean);
        const Pack by_density =
            d.scale *
                (load(by + a.gas.ln_u + at) - load(by + a.gas.ln_column + at) +
                 per_cell * (by_mean_u + by_dense_level * squared_density(chain, d.scale,
                                                                          point.dense_level, at))) +
            d_scale.per_deviation * (load(density + at) - d.own_mean);
        store(gradient + at, in_cells(a, at, by_velocity) +
                                 markov_gradient(a, velocity, at, a.prior.velocity_correlation));
        store(gradient + a.padded_cells + at,
              in_cells(a, at, by_density) +
                  markov_gradient(a, density, at, a.prior.density_correlation));
    }
    const float by_offset = team_sum(sums[0]) + by_mean_v;
    if (thread_index() == 0) {
        float* by_global = gradient + 2 * a.padded_cells;
        by_global[VELOCITY_OFFSET] = by_offset;
        by_global[LN_VELOCITY_SCALE] = v_scale.by_global;
        by_global[LN_U_LEVEL] = by_level;
        by_global[LN_DENSITY_SCALE] = d_scale.by_global;
        by_global[DENSE_MARK] = by_mark;
        by_global[VELOCITY_TRADE] = by_global[DENSITY_TRADE] = 0.0f;
    }
    barrier();
}

// Leaves the gas, the residuals and the gradient of the position in the workspace.
STAGE Point posterior_gradient(const Chain& chain, float beta) {
    const Point point = point_of(chain);
    unfold(chain, point.shape);
    model_flux(chain);
    flux_gradient(chain);
    element_gradient(chain, point.shape, beta);
    complete_cell_gradient(chain, beta);
    field_gradient(chain, point);
    return point;
}
