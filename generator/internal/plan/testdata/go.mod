module example.com/m

go 1.26.0

require example.com/lib v0.0.0

replace example.com/lib => ./lib
