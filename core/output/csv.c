#include "csv.h"

#include "system/files.h"

#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

/* No header or row is longer. */
enum { MAX_LINE_BYTES = 16384 };

static const char *const names[] = {"estimator",
                                    "detector",
                                    "frame",
                                    "frames",
                                    "time_s",
                                    "snr_db",
                                    "power_db",
                                    "min_delay_s",
                                    "max_delay_s",
                                    "mean_delay_s",
                                    "rms_delay_spread_s",
                                    "coherence_bw_90_hz",
                                    "coherence_bw_50_hz",
                                    "measured_bw_90_hz",
                                    "measured_bw_50_hz",
                                    "doa_deg",
                                    "doa_std_deg",
                                    "doa_mirror_deg",
                                    "bearing_deg",
                                    "angular_spread_deg",
                                    "doppler_hz",
                                    "doppler_spread_hz",
                                    "coherence_time_s",
                                    "hidden_error_db",
                                    "cfo_hz",
                                    "clock_ppm",
                                    "cell_id",
                                    "prb",
                                    "ports",
                                    "duplex",
                                    "mib_crc_rate",
                                    "mib_evm_percent",
                                    "evm_percent",
                                    "raw_ber",
                                    "ber",
                                    "bler",
                                    "sinr_before_db",
                                    "sinr_after_db",
                                    "note",
                                    "transmitter",
                                    "flags",
                                    "rms_delay_spread_low_s",
                                    "rms_delay_spread_high_s",
                                    "doa_low_deg",
                                    "doa_high_deg",
                                    "pilot_power_dbfs",
                                    "pilot_power_dbm",
                                    "k_factor_db",
                                    "rsrq_db",
                                    "ssb_index",
                                    "sfn",
                                    "ssb_offset_hz",
                                    "source",
                                    "tag",
                                    "utc",
                                    "carrier_hz",
                                    "latitude_deg",
                                    "longitude_deg"};

/* An interval takes two columns. */
static const struct {
    const char *column, *key;
    size_t end;
} ends[] = {{"rms_delay_spread_low_s", "rms_delay_spread_interval_s", 0},
            {"rms_delay_spread_high_s", "rms_delay_spread_interval_s", 1},
            {"doa_low_deg", "doa_interval_deg", 0},
            {"doa_high_deg", "doa_interval_deg", 1}};

csv_form csv_full_form(void)
{
    csv_form form = {.count = FADE_COUNT(names), .separator = ',', .newline = "\n"};
    for (size_t i = 0; i < form.count; i++) {
        form.columns[i] = (uint8_t)i;
    }
    return form;
}

/* As an editor or a spreadsheet may have saved it. */
static bool read_header(char *text, csv_form *form)
{
    text += strncmp(text, "\xef\xbb\xbf", 3) == 0 ? 3 : 0;
    char *end = text + strcspn(text, "\r\n");
    *form = (csv_form){.separator = text[strcspn(text, ",;\t")],
                       .newline = *end != '\r'     ? "\n"
                                  : end[1] == '\n' ? "\r\n"
                                                   : "\r"};
    *end = '\0';
    bool has_time = false;
    for (char *rest = text; rest && form->count < CSV_MAX_COLUMNS; form->count++) {
        char *name = strsep(&rest, (const char[]){form->separator, '\0'});
        name += strspn(name, "\" ");
        name[strcspn(name, "\" ")] = '\0';
        uint8_t column = 0;
        while (column < FADE_COUNT(names) && strcmp(names[column], name) != 0) {
            column++;
        }
        /* One that a user or a later version has added stays empty. */
        form->columns[form->count] = column;
        has_time = has_time || strcmp(name, "time_s") == 0;
    }
    return has_time && form->count > 1 && form->count < CSV_MAX_COLUMNS && form->columns[0] == 0;
}

/* An editor may leave a whole row without its newline; a kill leaves fewer fields. */
static bool mend_last_row(int fd, off_t size, const csv_form *form)
{
    char tail[MAX_LINE_BYTES];
    const off_t first = size > MAX_LINE_BYTES ? size - MAX_LINE_BYTES : 0;
    const ssize_t length = pread(fd, tail, sizeof tail, first);
    ssize_t start = length;
    size_t fields = 1, quotes = 0;
    for (; start > 0 && tail[start - 1] != '\n' && tail[start - 1] != '\r'; start--) {
        quotes += tail[start - 1] == '"';
        fields += quotes % 2 == 0 && tail[start - 1] == form->separator;
    }
    if (start == length) {
        return length >= 0;
    }
    return start == 0 || (fields == form->count && quotes % 2 == 0)
               ? dprintf(fd, "%s", form->newline) > 0
               : ftruncate(fd, first + start) == 0;
}

static fade_status prepare(int fd, const char *path, csv_form *form, const fade_log *log,
                           fade_error *err)
{
    char header[MAX_LINE_BYTES] = "";
    struct stat info;
    bool ready = fstat(fd, &info) == 0;
    *form = csv_full_form();
    if (ready && (!S_ISREG(info.st_mode) || info.st_size == 0)) {
        FILE *text = fmemopen(header, sizeof header, "w");
        if (text) {
            csv_write_header(text, form);
            fclose(text);
        }
        ready = text && dprintf(fd, "%s", header) > 0;
    } else if (ready) {
        if (pread(fd, header, sizeof header - 1, 0) < 0 || !read_header(header, form)) {
            const bool is_wide = (uint8_t)header[0] >= 0xfe || !header[0] || !header[1];
            return fade_error_set(err, FADE_ERR_RANGE, "%s exists and %s; choose another name",
                                  path, is_wide ? "is not in UTF-8" : "has other columns");
        }
        if (form->count < FADE_COUNT(names)) {
            fade_warn(log,
                      "%s keeps its %zu columns; a new file has %zu, with the flags and intervals",
                      path, form->count, FADE_COUNT(names));
        }
        ready = mend_last_row(fd, info.st_size, form);
    }
    return ready ? FADE_OK
                 : fade_error_set(err, FADE_ERR_IO, "cannot write the CSV file %s: %s", path,
                                  strerror(errno));
}

int csv_open(const char *path, csv_form *form, const fade_log *log, fade_error *err)
{
    struct stat info;
    const bool is_special = stat(path, &info) == 0 && !S_ISREG(info.st_mode);
    const int fd =
        open(path, (is_special ? O_WRONLY : O_RDWR) | O_APPEND | O_CREAT | O_CLOEXEC, 0666);
    if (fd < 0) {
        fade_error_set(err, FADE_ERR_IO, "cannot write %s: %s", path, strerror(errno));
        return -1;
    }
    /* Another host may be adding to it. */
    flock(fd, LOCK_EX);
    const fade_status status = prepare(fd, path, form, log, err);
    flock(fd, LOCK_UN);
    if (status != FADE_OK) {
        close(fd);
    }
    return status == FADE_OK ? fd : -1;
}

void csv_write_header(FILE *out, const csv_form *form)
{
    for (size_t i = 0; i < form->count; i++) {
        fprintf(out, "%s%s", names[form->columns[i]],
                i + 1 < form->count ? (const char[]){form->separator, '\0'} : form->newline);
    }
}

int line_precision(const json_t *line)
{
    const double time_s = fabs(json_number_value(json_object_get(line, "time_s")));
    return time_s < 1e3 ? 10 : (int)fmin(17, 8 + floor(log10(time_s)));
}

static const json_t *value_of(const json_t *line, const char *column)
{
    const json_t *value = json_object_get(line, column);
    for (size_t i = 0; !value && i < FADE_COUNT(ends); i++) {
        if (strcmp(column, ends[i].column) == 0) {
            value = json_array_get(json_object_get(line, ends[i].key), ends[i].end);
        }
    }
    return value;
}

static void write_value(FILE *out, const json_t *value, int precision)
{
    if (json_is_string(value)) {
        write_csv_text(out, json_string_value(value));
    } else if (json_is_integer(value)) {
        fprintf(out, "%lld", (long long)json_integer_value(value));
    } else if (json_is_real(value)) {
        fprintf(out, "%.*g", precision, json_real_value(value));
    }
    /* The flags, whose names need no quotes. */
    for (size_t i = 0; i < json_array_size(value); i++) {
        const char *name = json_string_value(json_array_get(value, i));
        fprintf(out, "%s%s", i ? " " : "", name ? name : "");
    }
}

void csv_write_row(FILE *out, const csv_form *form, const json_t *line)
{
    const int precision = line_precision(line);
    for (size_t i = 0; i < form->count; i++) {
        if (i) {
            fputc(form->separator, out);
        }
        if (form->columns[i] < FADE_COUNT(names)) {
            write_value(out, value_of(line, names[form->columns[i]]), precision);
        }
    }
    fputs(form->newline, out);
}
