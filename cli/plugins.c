#include "commands.h"

#include "evaluation/verify.h"
#include "loader/isolation.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static void print_form(const fade_param *row)
{
    static const char *const forms[] = {[FADE_PARAM_BOOL] = "true or false",
                                        [FADE_PARAM_INT] = "whole number",
                                        [FADE_PARAM_REAL] = "number",
                                        [FADE_PARAM_CHOICE] = "",
                                        [FADE_PARAM_TEXT] = "text",
                                        [FADE_PARAM_PATH] = "path",
                                        [FADE_PARAM_INTERVAL] = "[low, high]",
                                        [FADE_PARAM_REALS] = "list of numbers",
                                        [FADE_PARAM_POINTS] = "list of [x, y]",
                                        [FADE_PARAM_TEXTS] = "list of texts",
                                        [FADE_PARAM_PATHS] = "list of paths",
                                        [FADE_PARAM_TABLE] = "list of entries"};
    fputs(forms[row->type], stdout);
    for (size_t i = 0; row->type == FADE_PARAM_CHOICE && row->choices[i]; i++) {
        printf("%s%s", i ? " | " : "", row->choices[i]);
    }
    if (row->min != 0 || row->max != 0) {
        /* Powers of ten are short as they are; other limits need every digit. */
        printf(fmod(row->max, 1e5) == 0 ? ", %g to %g" : ", %.10g to %.10g", row->min, row->max);
    }
    printf("%s%s", row->unit ? " " : "", row->unit ? row->unit : "");
}

void print_params(const param_table *table, int indent)
{
    for (size_t i = 0; i < table->count; i++) {
        fade_param row = *param_row(table, i);
        union {
            fade_list list;
            fade_interval interval;
        } field;
        char value[128] = "";
        row.offset = 0;
        bind_value(NULL, NULL, &row, table->stride, &field, NULL);
        param_format(&row, &field, value, sizeof value);
        printf("%*s%s: %s  (", indent, "", row.name,
               row.flags & FADE_PARAM_REQUIRED ? "required" : value);
        print_form(&row);
        printf(")\n%*s%s\n", indent + 4, "", row.help ? row.help : "");
        print_params(&(param_table){row.fields, row.n_fields, table->stride, NULL}, indent + 4);
    }
}

static void print_plugin(const module *m)
{
    const plugin_description *p = &m->description;
    printf("%s (%s): %s\n%s\n\n", p->name, module_kind_name(p->kind), p->help ? p->help : "",
           m->path);
    print_params(&p->params, 2);
    for (const char *const *key = m->isolation ? m->isolation->plugin.free_keys : NULL; key && *key;
         key++) {
        printf("  %s:  (any value)\n", *key);
    }
    for (size_t i = 0; p->figure_names && p->figure_names[i]; i++) {
        printf("%s%s%s", i ? ", " : "\nFigures: ", p->figure_names[i],
               p->figure_names[i + 1] ? "" : "\n");
    }
}

typedef struct {
    const search_path *search;
    fade_arena *arena;
    fade_plugin_kind kind;
} listing;

static void list_one(void *user, const char *name, const char *path)
{
    const listing *l = user;
    fade_error err = {0};
    const char *winner = search_path_find(l->search, l->arena, name, NULL);
    module *m = module_inspect(path, NULL, &err);
    if (m && m->description.kind == l->kind) {
        printf("  %-9s %s\n", name, m->description.help ? m->description.help : "");
        if (winner && strcmp(winner, path) != 0) {
            printf("  %-9s (%s is hidden by %s)\n", "", path, winner);
        }
    } else if (!m && l->kind == FADE_SOURCE) {
        say("%s", err.message);
    }
    module_close(m);
}

static exit_status verify(const module *m, const arguments *args)
{
    if (m->description.kind == FADE_SOURCE) {
        say("%s loads, but a source may open a radio; try it with `fadescope record`",
            m->description.name);
        return EXIT_USAGE;
    }
    return verify_plugin(&(verification){m, args->sets, args->n_sets, stdout}) ? EXIT_DONE
                                                                               : EXIT_FAILED;
}

/* With --verify, --set gives the keys of the plugin's entry. */
static const char *chosen_python(const arguments *args)
{
    static const char key[] = "python=";
    const char *python = NULL;
    for (size_t i = 0; args->verify && i < args->n_sets; i++) {
        python =
            strncmp(args->sets[i], key, strlen(key)) == 0 ? args->sets[i] + strlen(key) : python;
    }
    return python;
}

static exit_status describe(settings *config, const arguments *args)
{
    fade_error err = {0};
    const char *name = args->verify ? args->verify : args->operands[0];
    const char *path = module_is_file_name(name)
                           ? name
                           : search_path_find(&config->search, &config->arena, name, &err);
    module *m = path ? module_inspect(path, chosen_python(args), &err) : NULL;
    exit_status outcome = m ? EXIT_DONE : fail(&err);
    if (m && args->verify) {
        outcome = verify(m, args);
    } else if (m) {
        print_plugin(m);
    }
    module_close(m);
    return outcome;
}

exit_status run_plugins(const arguments *args)
{
    fade_error err = {0};
    settings *config = settings_load(&(settings_request){args->config, NULL, args->sets,
                                                         args->verify ? 0 : args->n_sets, 0, NULL},
                                     &err);
    if (!config) {
        return fail(&err);
    }
    const bool named = args->n_operands || args->verify;
    const exit_status outcome = named ? describe(config, args) : EXIT_DONE;
    for (fade_plugin_kind kind = FADE_ESTIMATOR; !named && kind <= FADE_SOURCE; kind++) {
        printf("%ss\n", module_kind_name(kind));
        search_path_visit(&config->search, list_one,
                          &(listing){&config->search, &config->arena, kind});
    }
    for (size_t i = 0; !named && i < config->search.count; i++) {
        const char *folder = config->search.folders[i];
        printf("%s %s%s\n", i ? "        " : "\nSearched", folder,
               access(folder, R_OK) == 0 ? "" : " (missing)");
    }
    settings_release(config);
    return outcome;
}
