target_sources(mssdfs PRIVATE json.cc plain_text.cc prometheus.cc report.cc stats.cc table.cc)
