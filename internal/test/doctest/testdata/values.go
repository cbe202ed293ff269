package sample

var (
	marshalSong   func(Song) ([]byte, error)
	unmarshalSong func([]byte) (Song, error)
)
