"""The C that puts the functions of FMI 2.0, for co-simulation, round the controller's."""

WRAPPER = """\
/* The controller of $stem.h, behind the co-simulation interface of FMI 2.0. */
#if !defined(DISABLE_PREFIX) && !defined(FMI2_OVERRIDE_FUNCTION_PREFIX) && !defined(FMI2_FUNCTION_PREFIX)
#define FMI2_FUNCTION_PREFIX ${name}_
#endif
#include "fmi2Functions.h"
#include "$stem.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define SLACK (1e-6 * $seconds) /* s: times that are this near are the same */
#define UNUSED(x) (void)(x)

typedef struct {
    ${name}_inputs inputs;
    ${name}_parameters parameters;
    ${name}_outputs outputs;
    ${name}_state state;
    double start;   /* s */
    double samples; /* taken so far */
    int has_warned;
} model;

typedef struct {
    model now;
    fmi2CallbackFunctions importer;
    char name[256];
} instance;

static fmi2Status say(fmi2Component c, fmi2Status status, const char *text)
{
    const instance *self = c;
    if ((self != NULL) && (self->importer.logger != NULL)) {
        const char *category = (status == fmi2Error) ? "logStatusError" : "logStatusWarning";
        self->importer.logger(self->importer.componentEnvironment, self->name, status, category, "%s", text);
    }
    return status;
}

static $real *real_at(model *m, fmi2ValueReference reference)
{
    switch (reference) {
$cases
    default: return NULL;
    }
}

static fmi2Status has_none(fmi2Component c, size_t count)
{
    return (count == 0) ? fmi2OK : say(c, fmi2Error, "No such variable can be read or set.");
}

static fmi2Status lacks(fmi2Component c)
{
    return say(c, fmi2Error, "This FMU does not have that capability.");
}

const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }
const char *fmi2GetVersion(void) { return fmi2Version; }

fmi2Status fmi2Reset(fmi2Component c)
{
    model *m = &((instance *)c)->now;
    const ${name}_inputs first = $inputs;
    (void)memset(m, 0, sizeof *m);
    m->inputs = first;
    m->parameters = ${name}_defaults;
    return fmi2OK;
}

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
    const fmi2CallbackFunctions *importer, fmi2Boolean visible, fmi2Boolean logging)
{
    instance *self = ((name != NULL) && (guid != NULL) && (importer != NULL)) ? calloc(1, sizeof *self) : NULL;
    UNUSED(resources); UNUSED(visible); UNUSED(logging);
    if (self == NULL) {
        return NULL;
    }
    (void)memcpy(&self->importer, importer, sizeof *importer);
    (void)strncpy(self->name, name, sizeof self->name - 1);
    if ((type != fmi2CoSimulation) || (strcmp(guid, "$guid") != 0)) {
        (void)say(self, fmi2Error, "This FMU is for co-simulation, with the modelDescription.xml that it came with.");
        free(self);
        return NULL;
    }
    (void)fmi2Reset(self);
    return self;
}

void fmi2FreeInstance(fmi2Component c) { free(c); }

fmi2Status fmi2SetupExperiment(fmi2Component c, fmi2Boolean has_tolerance, fmi2Real tolerance, fmi2Real start,
    fmi2Boolean has_stop, fmi2Real stop)
{
    UNUSED(has_tolerance); UNUSED(tolerance); UNUSED(has_stop); UNUSED(stop);
    ((instance *)c)->now.start = start;
    return fmi2OK;
}

/* The outputs are those of the inputs so far. The states start afresh at the first sample, from its inputs. */
static void preview(model *m)
{
    if (m->samples == 0.0) {
        ${name}_start(&m->state, &m->parameters, &m->inputs);
        m->outputs = ${name}_step(&m->state, &m->parameters, &m->inputs);
    }
}

/* It takes every sample that falls in [time, time + step). */
fmi2Status fmi2DoStep(fmi2Component c, fmi2Real time, fmi2Real step, fmi2Boolean is_final)
{
    model *m = &((instance *)c)->now;
    int is_between = 0;
    int fault = 0;
    UNUSED(is_final);
    if (!isfinite(time + step) || (step < 0.0)) {
        return say(c, fmi2Error, "The time and the step must be finite, and the step no less than zero.");
    }
    while ((m->start + (m->samples * $seconds)) < (time + step - SLACK)) {
        is_between |= fabs(m->start + (m->samples * $seconds) - time) > SLACK;
        if (m->samples == 0.0) {
            ${name}_start(&m->state, &m->parameters, &m->inputs);
        }
        m->outputs = ${name}_step(&m->state, &m->parameters, &m->inputs);
        m->samples += 1.0;
        fault = (fault != 0) ? fault : m->outputs.fault;
        m->outputs.fault = fault;
    }
    if (is_between && !m->has_warned) {
        m->has_warned = 1;
        return say(c, fmi2Warning, "A sample fell within a step, so it read old inputs. "
            "Use a step that divides $seconds s.");
    }
    return fmi2OK;
}

fmi2Status fmi2GetReal(fmi2Component c, const fmi2ValueReference references[], size_t count, fmi2Real values[])
{
    model *m = &((instance *)c)->now;
    preview(m);
    for (size_t i = 0; i < count; i++) {
        const $real *place = real_at(m, references[i]);
        if (place == NULL) {
            return has_none(c, count);
        }
        values[i] = (fmi2Real)*place;
    }
    return fmi2OK;
}

fmi2Status fmi2SetReal(fmi2Component c, const fmi2ValueReference references[], size_t count, const fmi2Real values[])
{
    for (size_t i = 0; i < count; i++) {
        $real *place = (references[i] < $settable) ? real_at(&((instance *)c)->now, references[i]) : NULL;
        if (place == NULL) {
            return has_none(c, count);
        }
        *place = ($real)values[i];
    }
    return fmi2OK;
}

fmi2Status fmi2GetInteger(fmi2Component c, const fmi2ValueReference references[], size_t count, fmi2Integer values[])
{
    model *m = &((instance *)c)->now;
    preview(m);
    for (size_t i = 0; i < count; i++) {
        if (references[i] != 0) {
            return has_none(c, count);
        }
        values[i] = m->outputs.fault;
    }
    return fmi2OK;
}

fmi2Status fmi2GetFMUstate(fmi2Component c, fmi2FMUstate *saved)
{
    *saved = (*saved != NULL) ? *saved : malloc(sizeof(model));
    if (*saved == NULL) {
        return say(c, fmi2Error, "There is no memory left for the state.");
    }
    *(model *)*saved = ((instance *)c)->now;
    return fmi2OK;
}

fmi2Status fmi2SetFMUstate(fmi2Component c, fmi2FMUstate saved)
{
    ((instance *)c)->now = *(model *)saved;
    return fmi2OK;
}

fmi2Status fmi2FreeFMUstate(fmi2Component c, fmi2FMUstate *saved)
{
    UNUSED(c);
    free(*saved);
    *saved = NULL;
    return fmi2OK;
}

/* The standard wants all of its functions, even those that have nothing to do. */
$others
"""

_REFERENCES = "const fmi2ValueReference a[], size_t count"
_STATUSES = {"": "Status", "Real": "Real", "Integer": "Integer", "Boolean": "Boolean", "String": "String"}

# Each other function's arguments after the instance, and what it returns.
OTHERS = {
    "SetDebugLogging": ("fmi2Boolean a, size_t b, const fmi2String d[]", "fmi2OK"),
    **dict.fromkeys(("EnterInitializationMode", "ExitInitializationMode", "Terminate"), ("", "fmi2OK")),
    **{f"Get{kind}": (f"{_REFERENCES}, fmi2{kind} b[]", "has_none(c, count)") for kind in ("Boolean", "String")},
    **{
        f"Set{kind}": (f"{_REFERENCES}, const fmi2{kind} b[]", "has_none(c, count)")
        for kind in ("Integer", "Boolean", "String")
    },
    "SerializedFMUstateSize": ("fmi2FMUstate a, size_t *b", "lacks(c)"),
    "SerializeFMUstate": ("fmi2FMUstate a, fmi2Byte b[], size_t d", "lacks(c)"),
    "DeSerializeFMUstate": ("const fmi2Byte a[], size_t b, fmi2FMUstate *d", "lacks(c)"),
    "GetDirectionalDerivative": (
        f"{_REFERENCES}, const fmi2ValueReference b[], size_t d, const fmi2Real e[], fmi2Real f[]",
        "lacks(c)",
    ),
    "SetRealInputDerivatives": (f"{_REFERENCES}, const fmi2Integer b[], const fmi2Real d[]", "lacks(c)"),
    "GetRealOutputDerivatives": (f"{_REFERENCES}, const fmi2Integer b[], fmi2Real d[]", "lacks(c)"),
    "CancelStep": ("", "lacks(c)"),
    **{
        f"Get{name}Status": (f"const fmi2StatusKind a, fmi2{kind} *b", "fmi2Discard")
        for name, kind in _STATUSES.items()
    },
}
