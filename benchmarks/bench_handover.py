import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from harness import Row, duration, require
from sumo_roads import CAR_LENGTH, start

import ctrlflow as cf

ACC = cf.ACC(gap_gain=0.2, speed_gain=0.7, time_gap=1.5, period=0.1, saturation=(-3, 2))
PID = cf.SpacingControl(feedback=cf.PID(0.3, 0.01, 0.9, 0.1), time_gap=1.5, period=0.02, saturation=(-3, 2))
IDM = cf.IDM(desired_speed=30, time_gap=1.2, standstill_gap=2, max_accel=1, comfort_brake=1.5, period=0.1)

# As an engineer would write each, with the same interface, the same checks, and constants worked out beforehand.
BY_HAND = """
#include "acc.h"
#include <math.h>
typedef struct {{ double integral, filtered, u, limited; }} memory;
static double clip(double x, double low, double high) {{ return x < low ? low : x > high ? high : x; }}
acc_outputs hand_step(memory *m, const acc_parameters *p, const acc_inputs *in)
{{
    acc_outputs out = {{m->u, m->limited, 1}};
    if (!(isfinite(in->gap) && isfinite(in->v) && isfinite(in->v_lead))) return out;
    {}
    m->u = out.u, m->limited = out.u_limited, out.fault = 0;
    return out;
}}
"""
SHARE = -float(np.expm1(-0.02 / 1.5))  # of the way that the filter goes in a period
STEPS = {
    "ACC": (
        ACC,
        """out.u = p->gap_gain * (in->gap - p->standstill_gap - p->time_gap * in->v)
            + p->speed_gain * (in->v_lead - in->v);
        out.u_limited = clip(out.u, p->saturation[0], p->saturation[1]);""",
    ),
    "IDM": (
        IDM,
        f"""double wanted = in->v * (p->time_gap + (in->v - in->v_lead) * {1 / (2 * 1.5**0.5)!r});
        double ratio = (p->standstill_gap + (wanted > 0 ? wanted : 0)) / in->gap;
        out.u_limited = out.u = p->max_accel * (1 - pow(in->v / p->desired_speed, p->exponent) - ratio * ratio);""",
    ),
    "PID with anti-windup": (
        PID,
        f"""double e = in->gap - p->standstill_gap - p->time_gap * in->v;
        out.u = p->kp * e + m->integral + p->kd * 10 * (e - m->filtered);
        out.u_limited = clip(out.u, p->saturation[0], p->saturation[1]);
        double excess = e > 0 ? out.u - p->saturation[1] : p->saturation[0] - out.u;
        m->integral += 0.02 * p->ki * e * clip(1 - excess / 0.05, 0, 1);
        m->filtered += {-float(np.expm1(-0.2))!r} * (e - m->filtered);""",
    ),
    "filtered PID": (
        cf.SpacingControl(
            feedback=cf.PID(0.3, 0.01, 0.9), filtered=True, time_gap=1.5, period=0.02, saturation=(-3, 2)
        ),
        f"""if (!isfinite(in->own)) return out;
        double e = in->gap - p->standstill_gap - p->time_gap * in->v;
        double sum = p->kp * e + p->kd * (in->v_lead - in->v - p->time_gap * in->own) + m->integral;
        out.u = m->filtered;
        out.u_limited = clip(out.u, p->saturation[0], p->saturation[1]);
        double excess = e > 0 ? out.u - p->saturation[1] : p->saturation[0] - out.u;
        double rate = p->ki * e * clip(1 - excess / 0.05, 0, 1);
        m->integral += 0.02 * rate;
        m->filtered += {SHARE!r} * (sum - m->filtered) + {0.02 - 1.5 * SHARE!r} * rate;""",
    ),
}
TIMER = """
#include "acc.h"
#include <math.h>
#include <stdio.h>
#include <time.h>
typedef struct { double integral, filtered, u, limited; } memory;
acc_outputs hand_step(memory *, const acc_parameters *, const acc_inputs *);
int main(void)
{
    static acc_inputs in[1000];
    double best[2] = {1e9, 1e9}, last[2];
    for (int i = 0; i < 1000; i++) {
        double phase = i * 0.00628318530718;
        in[i] = (acc_inputs){GAP + sin(phase), 20 + 0.3 * sin(2 * phase), 20 + 0.2 * cos(phase)};
    }
    for (int trial = 0; trial < 120; trial++) {
        acc_state state;
        memory m = {0};
        double u = 0;
        acc_start(&state, &acc_defaults, in);
        clock_t begin = clock();
        for (int lap = 0; lap < COUNT; lap++) {
            if (trial % 2) for (int i = 0; i < 1000; i++) u = hand_step(&m, &acc_defaults, in + i).u;
            else for (int i = 0; i < 1000; i++) u = acc_step(&state, &acc_defaults, in + i).u;
        }
        best[trial % 2] = fmin(best[trial % 2], (double)(clock() - begin) / CLOCKS_PER_SEC / COUNT / 1000);
        last[trial % 2] = u;
    }
    printf("%g %g %.17g %.17g", best[0], best[1], last[0], last[1]);
}
"""


def time_steps(law, body, gap, laps):
    with tempfile.TemporaryDirectory() as name:
        cf.export(law, Path(name, "acc.c"))
        Path(name, "hand.c").write_text(BY_HAND.format(body))
        Path(name, "timer.c").write_text(TIMER)
        flags = ["-O2", f"-DGAP={gap}", f"-DCOUNT={laps}"]
        subprocess.run(["cc", *flags, "acc.c", "hand.c", "timer.c", "-lm", "-o", "timer"], cwd=name, check=True)
        return map(float, subprocess.run([Path(name, "timer")], capture_output=True, check=True).stdout.split())


def bench_c_step():
    for name, (law, body) in STEPS.items():
        ours, theirs, found, wanted = time_steps(law, body, 32, 500)
        require(abs(found - wanted) < 1e-9, f"{found} against {wanted}")
        detail = f"{ours * 1e9:.2g} ns against {theirs * 1e9:.2g} ns; commands within {abs(found - wanted):.0e} m/s²"
        if law is PID:
            detail += f"; {duration(next(time_steps(law, body, 60, 2)))} while it is saturated, and takes substeps"
        yield Row(f"A step of exported C: {name}", "written by hand", ours / theirs, 1.5, detail, at_most=True)


def drive(count, steps, by_law):
    """The time of the steps, and the last speeds."""
    import libsumo

    spacing, ids = 32 + CAR_LENGTH, [str(i) for i in range(count)]
    cars = [("acc", 6 + spacing * i + np.sin(i), 20) for i in range(count)]
    with tempfile.TemporaryDirectory() as name:
        start(libsumo, Path(name), count * spacing, cars, 0.1, ring=True)
    vehicle, driver = libsumo.vehicle, cf.SumoDriver(libsumo, {"acc": ACC})
    for own in ids:
        vehicle.setSpeedMode(own, 0)

    def bare():
        for own in ids:
            leader, gap = vehicle.getLeader(own, 200)
            speed = vehicle.getSpeed(own)
            command = 0.2 * (gap + 2.5 - 2 - 1.5 * speed) + 0.7 * (vehicle.getSpeed(leader) - speed)
            vehicle.setAcceleration(own, command, 0.1)
        libsumo.simulationStep()

    step, begin = driver.step if by_law else bare, time.process_time()
    for _ in range(steps):
        step()
    seconds, speeds = time.process_time() - begin, np.array([*map(vehicle.getSpeed, ids)])
    libsumo.close()
    return seconds, speeds


def bench_sumo_driver():
    for count, steps in ((20, 2000), (50, 1000), (1000, 100)):
        runs = [[drive(count, steps, by_law) for by_law in (True, False)] for _ in range(5)]
        (ours, found), (theirs, wanted) = (min(own, key=lambda run: run[0]) for own in zip(*runs))
        require((error := abs(found - wanted).max()) < 1e-9, f"{error} m/s")
        each = [duration(own / count / steps) for own in (ours, theirs)]
        detail = f"{each[0]} against {each[1]} a vehicle-step; speeds within {error:.0e} m/s"
        yield Row(
            f"`SumoDriver`, {count:,} cars on a ring", "bare libsumo calls", ours / theirs, 2, detail, at_most=True
        )
