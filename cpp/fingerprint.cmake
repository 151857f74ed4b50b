# Writes OUTPUT, a source file with a hash of the files named in LIST. It is left alone if the hash
# is the same.
file(READ ${LIST} sources)
set(hashes "")
foreach(source IN LISTS sources)
  file(SHA256 ${source} hash)
  string(APPEND hashes ${hash})
endforeach()
string(SHA256 hash "${hashes}")
string(SUBSTRING ${hash} 0 16 hash)
file(CONFIGURE OUTPUT ${OUTPUT} CONTENT
     "namespace rqnbm {\nconst char* state_fingerprint() { return \"@hash@\"; }\n}\n" @ONLY)
