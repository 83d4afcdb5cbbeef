/* Runs a fuzz target on every file of its corpus, with no fuzzer. */
#include <dirent.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* The buffer has the file's exact size, so that a sanitizer sees a read past its end. */
static int replay(const char *path)
{
    FILE *file = fopen(path, "rb");
    const long size = file && fseek(file, 0, SEEK_END) == 0 ? ftell(file) : -1;
    uint8_t *bytes = size >= 0 ? malloc((size_t)size + !size) : NULL;
    const int whole = bytes && fseek(file, 0, SEEK_SET) == 0 &&
                      fread(bytes, 1, (size_t)size, file) == (size_t)size;
    if (whole) {
        LLVMFuzzerTestOneInput(bytes, (size_t)size);
    }
    if (file) {
        fclose(file);
    }
    free(bytes);
    return whole;
}

int main(int argc, char **argv)
{
    DIR *folder = argc == 2 ? opendir(argv[1]) : NULL;
    int replayed = 0, unread = 0;
    for (const struct dirent *entry = NULL; folder && (entry = readdir(folder));) {
        char path[4400];
        snprintf(path, sizeof path, "%s/%s", argv[1], entry->d_name);
        if (entry->d_name[0] != '.') {
            *(replay(path) ? &replayed : &unread) += 1;
        }
    }
    if (folder) {
        closedir(folder);
    }
    printf("replayed %d files\n", replayed);
    return replayed == 0 || unread > 0;
}
