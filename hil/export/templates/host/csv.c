#include "csv.h"

#include <ctype.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#define BYTE_ORDER_MARK "\xEF\xBB\xBF"
#define CONVERT "'cellgauge convert' writes any log as a canonical one."
#define LONGEST_DETAIL 40

void csv_fail(const csv_reader *reader, const char *before, const char *detail, const char *after)
{
    fprintf(stderr, "error: %s, line %ld: %s", reader->name, reader->line_number, before);
    for (const char *at = detail; *at != '\0' && at - detail < LONGEST_DETAIL; at++) {
        fputc((isprint((unsigned char)*at) != 0) ? *at : '?', stderr);
    }
    fprintf(stderr, "%s\n", after);
    exit(2);
}

/** One line, ended by LF, CRLF or CR; false at the end of the file. */
static bool read_text(csv_reader *reader, char *text)
{
    size_t length = 0u;
    int character = getc(reader->file);
    if (character == EOF && ferror(reader->file) == 0) {
        return false;
    }
    reader->line_number++;
    for (; character != EOF && character != '\n' && character != '\r'; character = getc(reader->file)) {
        if (character == '\0' || length == CSV_LONGEST_LINE) {
            csv_fail(reader, "this is not UTF-8 text in lines of at most 1 MB. ", "", CONVERT);
        }
        text[length++] = (char)character;
    }
    text[length] = '\0';
    if (character == '\r' && (character = getc(reader->file)) != '\n') {
        ungetc(character, reader->file);
    }
    if (ferror(reader->file) != 0) {
        csv_fail(reader, "cannot read. ", "", "Check the file.");
    }
    return true;
}

/** A field without the spaces and quotes around it. */
static char *trimmed(char *field)
{
    char *start = field + strspn(field, " \t\"");
    size_t length = strlen(start);
    while (length > 0u && strchr(" \t\"", start[length - 1u]) != NULL) {
        length--;
    }
    start[length] = '\0';
    return start;
}

static void split(const csv_reader *reader, csv_line *line, char *text)
{
    bool quoted = false;
    char *field = text;
    line->count = 0;
    for (char *at = text; field != NULL; at++) {
        quoted = quoted != (*at == '"');
        if (*at == '\0' || (*at == ',' && !quoted)) {
            if (quoted || line->count == CSV_MOST_COLUMNS) {
                csv_fail(reader, "a quote is left open, or there are over 10,000 columns. ", "", CONVERT);
            }
            char *next = (*at == '\0') ? NULL : at + 1;
            *at = '\0';
            line->fields[line->count++] = trimmed(field);
            field = next;
        }
    }
}

static bool read_line(csv_reader *reader, csv_line *line)
{
    while (read_text(reader, line->text)) {
        char *text = line->text + ((strncmp(line->text, BYTE_ORDER_MARK, 3u) == 0) ? 3 : 0);
        /* Remarks may stand only above the header, since a spreadsheet's #N/A would look like one. */
        const bool is_remark = line == &reader->header && text[0] == '#';
        if (text[strspn(text, " \t,")] != '\0' && !is_remark) {
            split(reader, line, text);
            return true;
        }
    }
    return false;
}

void csv_begin(csv_reader *reader, FILE *file, const char *name)
{
    reader->file = file;
    reader->name = name;
    reader->line_number = 0;
    if (file == NULL || !read_line(reader, &reader->header)) {
        fprintf(stderr, "error: %s is missing or empty. It must be a CSV file with a header.\n", name);
        exit(2);
    }
    for (int index = 0; index < reader->header.count; index++) {
        for (char *at = reader->header.fields[index]; *at != '\0'; at++) {
            *at = (char)tolower((unsigned char)*at);
        }
    }
}

bool csv_next(csv_reader *reader)
{
    if (!read_line(reader, &reader->row)) {
        return false;
    }
    if (reader->row.count != reader->header.count) {
        csv_fail(reader, "this row and the header differ in their number of fields. ", "", CONVERT);
    }
    return true;
}

int csv_find(const csv_reader *reader, const char *name)
{
    int found = CSV_ABSENT;
    for (int index = 0; index < reader->header.count; index++) {
        if (strcmp(reader->header.fields[index], name) == 0) {
            if (found != CSV_ABSENT) {
                csv_fail(reader, "two columns are named '", name, "'. Rename one.");
            }
            found = index;
        }
    }
    return found;
}

int csv_need(const csv_reader *reader, const char *name)
{
    const int index = csv_find(reader, name);
    if (index == CSV_ABSENT) {
        csv_fail(reader, "the header has no column '", name, "'. " CONVERT);
    }
    return index;
}

double csv_number(const csv_reader *reader, int index)
{
    if (index == CSV_ABSENT || reader->row.fields[index][0] == '\0') {
        return (double)NAN;
    }
    const char *field = reader->row.fields[index];
    char *end = NULL;
    const double value = strtod(field, &end);
    if (*end != '\0') {
        csv_fail(reader, "'", field, "' is not a number. Leave a cell empty if there is no reading.");
    }
    return value;
}

void csv_sample(const csv_reader *reader, cellgauge_sample *sample)
{
    for (const column *member = sample_columns; member->name != NULL; member++) {
        column_set(member, sample, csv_number(reader, csv_find(reader, member->name)));
    }
}
