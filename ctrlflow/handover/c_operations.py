"""Each operation of a graph, in C. ``$f`` is the suffix of the precision, and ``$real`` its type."""

_LIBRARY = "hypot sqrt cbrt exp expm1 log log2 log10 log1p sin cos tan sinh cosh tanh erf erfc floor trunc rint"
_INVERSES = "sin cos tan sinh cosh tanh"

C_FORMS: dict[str, str] = {
    **{name: f"{name}$f({{}})" for name in _LIBRARY.split()},
    **{f"arc{name}": f"a{name}$f({{}})" for name in _INVERSES.split()},
    "add": "{} + {}",
    "subtract": "{} - {}",
    "multiply": "{} * {}",
    "divide": "{} / {}",
    "negative": "-{}",
    "power": "pow$f({}, {})",
    "hypot": "hypot$f({}, {})",
    "arctan2": "atan2$f({}, {})",
    "logaddexp": "log_add_exp({}, {})",
    "expit": "logistic({})",
    "maximum": "greater_or_nan({}, {})",
    "minimum": "lesser_or_nan({}, {})",
    "max": "greater({}, {})",
    "min": "lesser({}, {})",
    "floor_divide": "floor_divide({}, {})",
    "remainder": "modulo({}, {})",
    "search": "count_up_to({}, {}, {})",
    "entry": "{}[{}]",
    "less": "{} < {}",
    "less_equal": "{} <= {}",
    "equal": "{} == {}",
    "signbit": "signbit({}) != 0",
    "and": "{} && {}",
    "or": "{} || {}",
    "not": "!{}",
    "where": "{} ? {} : {}",
}
# The arguments that are whole numbers in C, by their place.
WHOLE = {"search": 2, "entry": 1}

# The functions that those forms call. Each comes after any that it calls itself.
C_HELPERS = {
    "greater": """
static $real greater($real x, $real y)
{
    return (y > x) ? y : x;
}""",
    "lesser": """
static $real lesser($real x, $real y)
{
    return (y < x) ? y : x;
}""",
    "greater_or_nan": """
static $real greater_or_nan($real x, $real y)
{
    return ((x >= y) || isnan(x)) ? x : y;
}""",
    "lesser_or_nan": """
static $real lesser_or_nan($real x, $real y)
{
    return ((x <= y) || isnan(x)) ? x : y;
}""",
    "logistic": """
static $real logistic($real x)
{
    return 1.0$f / (1.0$f + exp$f(-x));
}""",
    "log_add_exp": """
/* log(exp(x) + exp(y)), without overflow. */
static $real log_add_exp($real x, $real y)
{
    const $real apart = (x == y) ? 0.0$f : fabs$f(x - y);
    return ((x > y) ? x : y) + log1p$f(exp$f(-apart));
}""",
    "modulo": """
/* The remainder with the sign of y, as in Python. */
static $real modulo($real x, $real y)
{
    const $real rest = fmod$f(x, y);
    return ((rest != 0.0$f) && ((rest < 0.0$f) != (y < 0.0$f))) ? (rest + y) : rest;
}""",
    "floor_divide": """
/* The quotient that goes with modulo. */
static $real floor_divide($real x, $real y)
{
    return (y == 0.0$f) ? (x / y) : rint$f((x - modulo(x, y)) / y);
}""",
    "count_up_to": """
/* How many entries of a sorted table are no greater than x. For NaN it is all of them. */
static $real count_up_to($real x, const $real table[], int size)
{
    int low = 0;
    int high = size;
    for (int span = size; span > 0; span /= 2) {
        const int middle = (low + high) / 2;
        if ((low < high) && !(x < table[middle])) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return ($real)low;
}""",
}
