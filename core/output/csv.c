#include "csv.h"
#include "system/files.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>

static const char columns[] =
    "estimator,detector,frame,frames,time_s,snr_db,power_db,min_delay_s,max_delay_s,mean_delay_s,"
    "rms_delay_spread_s,coherence_bw_90_hz,coherence_bw_50_hz,measured_bw_90_hz,measured_bw_50_hz,"
    "doa_deg,doa_std_deg,doa_mirror_deg,bearing_deg,angular_spread_deg,doppler_hz,"
    "doppler_spread_hz,coherence_time_s,hidden_error_db,cfo_hz,clock_ppm,cell_id,prb,ports,duplex,"
    "mib_crc_rate,mib_evm_percent,evm_percent,raw_ber,ber,bler,sinr_before_db,sinr_after_db,note\n";

FILE *csv_open(const char *path, fade_error *err)
{
    struct stat info;
    const bool has_rows = stat(path, &info) == 0 && S_ISREG(info.st_mode) && info.st_size > 0;
    FILE *file = fopen(path, has_rows ? "a+e" : "ae");
    if (!file) {
        fade_error_set(err, FADE_ERR_IO, "cannot write %s: %s", path, strerror(errno));
        return NULL;
    }
    char header[sizeof columns + 1] = "";
    if (!has_rows) {
        fputs(columns, file);
    } else if (!fgets(header, sizeof header, file) || strcmp(header, columns) != 0) {
        fade_error_set(err, FADE_ERR_RANGE, "%s exists and has other columns; choose another name",
                       path);
        fclose(file);
        return NULL;
    } else {
        /* A run that was killed may have left half a row. */
        const bool whole = fseek(file, -1, SEEK_END) == 0 && fgetc(file) == '\n';
        fseek(file, 0, SEEK_END);
        fputs(whole ? "" : "\n", file);
    }
    return file;
}

void csv_write(FILE *file, const json_t *line)
{
    for (const char *key = columns; *key;) {
        const size_t length = strcspn(key, ",\n");
        const json_t *value = json_object_getn(line, key, length);
        if (json_is_string(value)) {
            write_csv_text(file, json_string_value(value));
        } else if (json_is_number(value)) {
            fprintf(file, json_is_integer(value) ? "%.0f" : "%.10g", json_number_value(value));
        }
        fputc(key[length], file);
        key += length + 1;
    }
}
