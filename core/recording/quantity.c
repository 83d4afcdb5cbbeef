#include <fadescope/text.h>

#include <ctype.h>
#include <locale.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

enum { MAX_TEXT = 96 };

/* To ASCII, without spaces between the number and its unit. */
static bool simplify(const char *text, char *plain)
{
    static const struct {
        const char *from, *to;
    } swaps[] = {
        {"\xc2\xb5", "u"},   {"\xce\xbc", "u"}, {"\xe2\x88\x92", "-"}, {"\xe2\x80\x93", "-"},
        {"\xc2\xb0", "deg"}, {"\xc2\xa0", " "}, {"\xe2\x80\xaf", " "}, {"_", ""}};
    if (strlen(text) > MAX_TEXT / 2) {
        return false;
    }
    while (*text) {
        size_t i = 0;
        while (i < FADE_COUNT(swaps) && strncmp(text, swaps[i].from, strlen(swaps[i].from)) != 0) {
            i++;
        }
        if (i < FADE_COUNT(swaps)) {
            plain = stpcpy(plain, swaps[i].to);
            text += strlen(swaps[i].from);
        } else {
            *plain++ = *text++;
        }
    }
    *plain = '\0';
    return true;
}

/* Cuts the unit off the end of `suffix`, leaving the prefix; false if it is not there. */
static bool cut_unit(char *suffix, const char *unit)
{
    static const struct {
        const char *unit, *spelling;
    } others[] = {{"Hz", "S/s"}, {"Hz", "sps"}, {"s", "sec"}, {"deg", "degrees"}};
    for (size_t i = 0; i <= FADE_COUNT(others); i++) {
        const char *spelling = i ? others[i - 1].spelling : unit;
        const size_t length = strlen(suffix), cut = strlen(spelling);
        if ((i == 0 || strcmp(others[i - 1].unit, unit) == 0) && length >= cut &&
            strcasecmp(suffix + length - cut, spelling) == 0) {
            suffix[length - cut] = '\0';
            return true;
        }
    }
    return false;
}

static fade_status read_prefix(const char *prefix, const char *unit, const char *text,
                               int *exponent, fade_error *err)
{
    static const char letters[] = "pnucmkg";
    static const int exponents[] = {-12, -9, -6, -2, -3, 3, 9};
    const bool large = !*unit || strcmp(unit, "Hz") == 0 || strcmp(unit, "B") == 0;
    if (strcmp(unit, "B") == 0 && strlen(prefix) == 2 && prefix[1] == 'i') {
        return fade_error_set(err, FADE_ERR_RANGE, "'%s': use kB, MB or GB", text);
    }
    const char *letter = *prefix ? strchr(letters, tolower((unsigned char)*prefix)) : letters;
    const bool scales = strcmp(unit, "dB") != 0 && strcmp(unit, "deg") != 0;
    if (!letter || strlen(prefix) > scales) {
        return fade_error_set(err, FADE_ERR_RANGE, "'%s' is not a number%s%s", text,
                              *unit ? " in " : "", unit);
    }
    if (*prefix == (large ? 'm' : 'M')) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "'%s' is ambiguous, since m is milli and M is mega; write %s", text,
                              large ? "M, or e-3" : "m, or e6");
    }
    *exponent = !*prefix ? 0 : *prefix == 'M' ? 6 : exponents[letter - letters];
    return FADE_OK;
}

static fade_status parse(const char *text, const char *unit, double *value, fade_error *err)
{
    char plain[MAX_TEXT] = "", *end = plain;
    unit = unit ? unit : "";
    double number = simplify(text, plain) ? strtod(plain, &end) : NAN;
    if (end == plain || !isfinite(number)) {
        return fade_error_set(err, FADE_ERR_RANGE, "'%s' is not a finite number", text);
    }
    if (*end == ',') {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "'%s' is ambiguous; write a decimal point, and no thousands commas",
                              text);
    }
    const bool fraction = end[0] == '/' && isdigit((unsigned char)end[1]);
    number = fraction ? number / strtod(end + 1, &end) : number;
    char *suffix = end + strspn(end, " ");
    int exponent = 0;
    if (!cut_unit(suffix, unit) && strcmp(unit, "s") == 0 && strcasecmp(suffix, "m") == 0) {
        return fade_error_set(err, FADE_ERR_RANGE,
                              "'%s' is ambiguous; write ms, or give minutes as seconds", text);
    }
    if (read_prefix(suffix, unit, text, &exponent, err) != FADE_OK) {
        return FADE_ERR_RANGE;
    }
    *end = '\0';
    if (fraction || strpbrk(plain, "eExX")) {
        number *= pow(10, exponent);
    } else {
        /* Read as one literal, so that 30.72M is exactly 30.72e6. */
        char literal[MAX_TEXT + 16];
        snprintf(literal, sizeof literal, "%se%d", plain, exponent);
        number = strtod(literal, NULL);
    }
    *value = number;
    return isfinite(number)
               ? FADE_OK
               : fade_error_set(err, FADE_ERR_RANGE, "'%s' is not a finite number", text);
}

fade_status fade_quantity_parse(const char *text, const char *unit, double *value, fade_error *err)
{
    /* The program that links this library may have a locale with a decimal comma. */
    const locale_t plain = newlocale(LC_ALL_MASK, "C", (locale_t)0);
    if (!plain) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory to read a number");
    }
    const locale_t before = uselocale(plain);
    const fade_status status = parse(text, unit, value, err);
    uselocale(before);
    freelocale(plain);
    return status;
}
