"""The C that moves the states with a rate, as `Motion` does."""

# Halving this often makes two terms of the series exact to rounding, for any slope up to 100 a period.
EXPONENTIAL = """\
/* hold = the integral of exp(slopes * t) over one period. It starts from a short time, and doubles that. */
static void integrate_exponential(const $real slopes[$size][$size], $real hold[$size][$size])
{
    const $real time = $period / 4294967296.0$f; /* 32 halvings */
    for (int i = 0; i < $size; i++) {
        for (int j = 0; j < $size; j++) {
            hold[i][j] = time * (0.5$f * time * slopes[i][j]);
        }
        hold[i][i] += time;
    }
    for (int doubling = 0; doubling < 32; doubling++) {
        $real growth[$size][$size] = {{0.0$f}}; /* exp(slopes * t) - I */
        $real added[$size][$size] = {{0.0$f}};
        for (int i = 0; i < $size; i++) {
            for (int j = 0; j < $size; j++) {
                for (int k = 0; k < $size; k++) {
                    growth[i][j] += slopes[i][k] * hold[k][j];
                }
            }
        }
        for (int i = 0; i < $size; i++) {
            for (int j = 0; j < $size; j++) {
                for (int k = 0; k < $size; k++) {
                    added[i][j] += growth[i][k] * hold[k][j];
                }
            }
        }
        for (int i = 0; i < $size; i++) {
            for (int j = 0; j < $size; j++) {
                hold[i][j] = (2.0$f * hold[i][j]) + added[i][j];
            }
        }
    }
}"""

SUBSTEPS = """\
/* What one period adds to the states, by $count steps of the classical Runge-Kutta method. */
static void take_substeps(const ${name}_parameters *parameters, const $real held[], const $real start[], $real change[])
{
    static const $real nodes[4] = {0.0$f, 0.5$f, 0.5$f, 1.0$f};
    static const $real weights[4] = {1.0$f, 2.0$f, 2.0$f, 1.0$f};
    const $real step = $period / $count.0$f;
    for (int i = 0; i < $size; i++) {
        change[i] = 0.0$f;
    }
    for (int substep = 0; substep < $count; substep++) {
        $real rate[$size] = {0.0$f};
        $real sum[$size] = {0.0$f};
        for (int stage = 0; stage < 4; stage++) {
            $real x[$size];
            for (int i = 0; i < $size; i++) {
                x[i] = start[i] + (change[i] + (nodes[stage] * step * rate[i]));
            }
            find_rates(parameters, held, x, rate);
            for (int i = 0; i < $size; i++) {
                sum[i] += weights[stage] * rate[i];
            }
        }
        for (int i = 0; i < $size; i++) {
            change[i] += (step / 6.0$f) * sum[i];
        }
    }
}"""
