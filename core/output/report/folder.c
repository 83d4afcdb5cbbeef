#include "folder.h"
#include "page.h"
#include "tables.h"

#include "system/files.h"
#include "system/parallel.h"

#include <fadescope/text.h>

#include <ctype.h>
#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* Even with every byte as %XX, a name and its ending stay within NAME_MAX. */
enum { MAX_NAME_BYTES = 70 };

#define PICTURES "pictures"

static const char *const main_files[] = {"index.html", "summary.csv", "places.geojson"};

typedef struct {
    const report_folder *folder;
    fade_arena arena;
    place_list places;
    picture *pictures;
    size_t n_pictures;
    atomic_bool has_failed, has_warned;
    fade_error failure; /* set by the thread that set has_failed */
} report_job;

typedef struct {
    char text[PATH_MAX];
} file_path;

static file_path path_in(const report_folder *folder, const char *stem, const char *ending)
{
    file_path path;
    snprintf(path.text, sizeof path.text, "%s/%s%s", folder->path, stem, ending);
    return path;
}

static file_path taps_path(const report_folder *folder, const place *p)
{
    file_path path;
    join_safely(path.text, sizeof path.text, folder->path, p->name, ".taps.yaml");
    return path;
}

static fade_status check_path(const report_folder *folder, file_path path, fade_error *err)
{
    struct stat info;
    if (lstat(path.text, &info) != 0) {
        return FADE_OK;
    }
    if (refuse_input(&folder->given, path.text, err) != FADE_OK) {
        return FADE_ERR_RANGE;
    }
    return folder->replaces
               ? FADE_OK
               : fade_error_set(err, FADE_ERR_RANGE, "%s exists; --force replaces it", path.text);
}

fade_status report_prepare(const report_folder *folder, fade_error *err)
{
    if (strlen(folder->path) > PATH_MAX - 2 * NAME_MAX) {
        return fade_error_set(err, FADE_ERR_RANGE, "the folder's name is too long");
    }
    for (size_t i = 0; i < FADE_COUNT(main_files); i++) {
        if (check_path(folder, path_in(folder, main_files[i], ""), err) != FADE_OK) {
            return FADE_ERR_RANGE;
        }
    }
    if (make_folder(path_in(folder, PICTURES, "").text, err) != FADE_OK) {
        return FADE_ERR_IO;
    }
    return access(folder->path, W_OK) == 0
               ? FADE_OK
               : fade_error_set(err, FADE_ERR_IO, "cannot write in %s: %s", folder->path,
                                strerror(errno));
}

/* The old file is removed first, so that a link to another file is never written through. */
static FILE *begin_file(const file_path *path, fade_error *err)
{
    unlink(path->text);
    FILE *out = fopen(path->text, "wxe");
    if (!out) {
        fade_error_set(err, FADE_ERR_IO, "cannot write %s: %s", path->text, strerror(errno));
    }
    return out;
}

static fade_status end_file(FILE *out, const file_path *path, fade_error *err)
{
    const bool is_broken = ferror(out);
    if (fclose(out) == 0 && !is_broken) {
        return FADE_OK;
    }
    fade_error_set(err, FADE_ERR_IO, "cannot write %s: %s", path->text, strerror(errno));
    unlink(path->text);
    return FADE_ERR_IO;
}

/* A file's name without its folder and ending. */
static void stem_of(const char *source, char *stem, size_t size)
{
    const char *slash = strrchr(source, '/');
    const char *name = slash && slash[1] ? slash + 1 : source, *dot = strrchr(name, '.');
    snprintf(stem, size, "%.*s", (int)(dot && dot > name ? (size_t)(dot - name) : strlen(name)),
             name);
}

/* Names that differ only in case would be one file on some disks. */
static bool claim_name(json_t *taken, const char *name)
{
    char key[2 * MAX_NAME_BYTES] = "";
    for (size_t i = 0; name[i] && i + 1 < sizeof key; i++) {
        key[i] = (char)tolower((unsigned char)name[i]);
    }
    return !json_object_get(taken, key) && json_object_set_new(taken, key, json_true()) == 0;
}

/* A source's first place has its name. The others add what sets them apart, or else a number. */
static void name_place(place *p, const char *source, const place *first_of_source, json_t *taken)
{
    static const char *const keys[] = {"transmitter", "estimator"};
    char whole[4 * MAX_NAME_BYTES], cut[MAX_NAME_BYTES + 1], name[2 * MAX_NAME_BYTES];
    stem_of(source, whole, sizeof whole / 2);
    for (size_t i = 0; i < FADE_COUNT(keys); i++) {
        const char *own = json_text_at(p->line, keys[i]);
        if (strcmp(own, json_text_at(first_of_source->line, keys[i])) != 0) {
            snprintf(whole + strlen(whole), sizeof whole - strlen(whole), ".%s", own);
        }
    }
    fade_text_printable(cut, sizeof cut, whole);
    for (char *c = strpbrk(cut, ":/"); c; c = strpbrk(c, ":/")) {
        *c = '-';
    }
    snprintf(name, sizeof name, "%s", cut);
    for (uint32_t n = 2; !claim_name(taken, name) && n <= json_object_size(taken) + 1; n++) {
        snprintf(name, sizeof name, "%s-%u", cut, n);
    }
    p->name = fade_arena_text(&p->arena, name);
}

static const char *source_of(const place *p)
{
    return json_text_at(p->line, "source");
}

/* JSON Lines of one source are named as a recording is, since that source may be just "soapy". */
static void name_places(const report_input *in, json_t *taken)
{
    bool has_several = false;
    for (const place *p = in->first; p; p = p->next) {
        has_several = has_several || strcmp(source_of(p), source_of(in->first)) != 0;
    }
    for (place *p = in->first; p; p = p->next) {
        const place *first = in->first;
        while (first != p && strcmp(source_of(first), source_of(p)) != 0) {
            first = first->next;
        }
        name_place(p, has_several ? source_of(p) : in->path, first, taken);
    }
}

static bool list_places(report_job *job, report_input *inputs, size_t n_inputs)
{
    size_t count = 0;
    for (size_t i = 0; i < n_inputs; i++) {
        count += inputs[i].n_places;
    }
    job->places.items = (place **)fade_arena_alloc(&job->arena, count, sizeof(place *));
    json_t *taken = json_object();
    bool is_whole = job->places.items && taken;
    for (size_t i = 0; i < n_inputs && is_whole; i++) {
        name_places(&inputs[i], taken);
        for (place *p = inputs[i].first; p; p = p->next) {
            is_whole = is_whole && p->name;
            job->places.items[job->places.count++] = p;
        }
    }
    json_decref(taken);
    return is_whole;
}

/* A place's pictures have a dot in their stem and the survey's have none, so no two are alike. */
static bool list_pictures(report_job *job)
{
    const size_t count = SURVEY_PICTURES + job->places.count * PLACE_PICTURES;
    job->pictures = fade_arena_alloc(&job->arena, count, sizeof *job->pictures);
    for (size_t i = 0; job->pictures && i < count; i++) {
        char stem[2 * NAME_MAX], ending[32];
        if (i < SURVEY_PICTURES) {
            join_safely(stem, sizeof stem, PICTURES, survey_picture_name(i), "");
        } else {
            const size_t k = i - SURVEY_PICTURES;
            snprintf(ending, sizeof ending, ".%s", place_picture_name(k % PLACE_PICTURES));
            join_safely(stem, sizeof stem, PICTURES, job->places.items[k / PLACE_PICTURES]->name,
                        ending);
        }
        job->pictures[job->n_pictures++].stem = fade_arena_text(&job->arena, stem);
    }
    return !job->arena.failed;
}

static fade_status check_all(const report_job *job, fade_error *err)
{
    const report_folder *folder = job->folder;
    for (size_t i = 0; i < job->places.count; i++) {
        if (check_path(folder, taps_path(folder, job->places.items[i]), err) != FADE_OK) {
            return FADE_ERR_RANGE;
        }
    }
    for (const picture *p = job->pictures; p < job->pictures + job->n_pictures; p++) {
        if (check_path(folder, path_in(folder, p->stem, ".svg"), err) != FADE_OK ||
            check_path(folder, path_in(folder, p->stem, ".csv"), err) != FADE_OK) {
            return FADE_ERR_RANGE;
        }
    }
    return FADE_OK;
}

static fade_status save_chart(report_job *job, const chart *c, picture *p, fade_error *err)
{
    const file_path csv = path_in(job->folder, p->stem, ".csv");
    const file_path svg = path_in(job->folder, p->stem, ".svg");
    /* An earlier report's picture must not pass for this one's. */
    unlink(csv.text);
    unlink(svg.text);
    if (c->arena.failed) {
        return fade_error_set(err, FADE_ERR_NOMEM, "no memory for a picture");
    }
    if (!chart_has_data(c)) {
        return FADE_OK;
    }
    FILE *out = begin_file(&csv, err);
    if (!out) {
        return FADE_ERR_IO;
    }
    chart_write_csv(out, c);
    p->title = c->title;
    snprintf(p->caption, sizeof p->caption, "%s", c->caption);
    fade_error why = {0};
    p->is_drawn = chart_draw(c, svg.text, &why) == FADE_OK;
    if (!p->is_drawn && !atomic_exchange(&job->has_warned, true)) {
        fade_warn(job->folder->log, "%s", why.message);
    }
    return end_file(out, &csv, err);
}

static void make_picture(void *user, size_t index)
{
    report_job *job = user;
    chart c = {0};
    fade_error err = {0};
    if (job->has_failed) {
        return;
    }
    if (index < SURVEY_PICTURES) {
        chart_of_survey(&c, &job->places, index);
    } else {
        const size_t k = index - SURVEY_PICTURES;
        chart_of_place(&c, job->places.items[k / PLACE_PICTURES], k % PLACE_PICTURES);
    }
    if (save_chart(job, &c, &job->pictures[index], &err) != FADE_OK &&
        !atomic_exchange(&job->has_failed, true)) {
        job->failure = err;
    }
    fade_arena_free(&c.arena);
}

static fade_status write_table(const report_job *job, const char *name,
                               void (*write_all)(FILE *out, const place_list *places),
                               fade_error *err)
{
    const file_path path = path_in(job->folder, name, "");
    FILE *out = begin_file(&path, err);
    if (!out) {
        return FADE_ERR_IO;
    }
    write_all(out, &job->places);
    return end_file(out, &path, err);
}

static fade_status write_tap_file(const report_folder *folder, const place *p, fade_error *err)
{
    const file_path path = taps_path(folder, p);
    if (!place_has_taps(p)) {
        unlink(path.text);
        return FADE_OK;
    }
    FILE *out = begin_file(&path, err);
    if (!out) {
        return FADE_ERR_IO;
    }
    write_taps(out, p);
    return end_file(out, &path, err);
}

/* The old page goes first and the new one comes last, so a page always has its own files. */
static fade_status write_files(report_job *job, fade_error *err)
{
    const report_folder *folder = job->folder;
    const file_path page = path_in(folder, "index.html", "");
    unlink(page.text);
    if (write_table(job, "summary.csv", write_summary_csv, err) != FADE_OK ||
        write_table(job, "places.geojson", write_geojson, err) != FADE_OK) {
        return FADE_ERR_IO;
    }
    for (size_t i = 0; i < job->places.count; i++) {
        if (write_tap_file(folder, job->places.items[i], err) != FADE_OK) {
            return FADE_ERR_IO;
        }
    }
    run_in_parallel(job->n_pictures, folder->n_threads, make_picture, job);
    if (job->has_failed) {
        return fade_error_set(err, job->failure.code, "%s", job->failure.message);
    }
    FILE *out = begin_file(&page, err);
    if (!out) {
        return FADE_ERR_IO;
    }
    write_page(out,
               &(page_content){folder->path, &job->places, job->pictures, folder->given.config});
    return end_file(out, &page, err);
}

fade_status report_write(const report_folder *folder, report_input *inputs, size_t n_inputs,
                         fade_error *err)
{
    report_job job = {.folder = folder};
    fade_status status = list_places(&job, inputs, n_inputs) && list_pictures(&job)
                             ? check_all(&job, err)
                             : fade_error_set(err, FADE_ERR_NOMEM, "no memory for the report");
    status = status == FADE_OK ? write_files(&job, err) : status;
    fade_arena_free(&job.arena);
    return status;
}
