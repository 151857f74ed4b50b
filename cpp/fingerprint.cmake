# Writes OUTPUT, a source file with a hash of SOURCES. It is left alone if the hash is the same.
set(hashes "")
foreach(source IN LISTS SOURCES)
  file(SHA256 ${source} hash)
  string(APPEND hashes ${hash})
endforeach()
string(SHA256 hash "${hashes}")
string(SUBSTRING ${hash} 0 16 hash)
file(CONFIGURE OUTPUT ${OUTPUT} CONTENT
     "namespace rqnbm {\nconst char* state_fingerprint() { return \"@hash@\"; }\n}\n" @ONLY)
