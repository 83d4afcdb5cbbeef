host_sources += files(
  'chart.c', 'explanations.c', 'folder.c', 'json_lines.c', 'page.c', 'place_pictures.c', 'places.c',
  'survey_pictures.c', 'tables.c',
)
