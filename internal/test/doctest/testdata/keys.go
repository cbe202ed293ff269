package sample

type Page struct{ Number, Size int }

type Like struct {
	Tenant         string
	UserID, SongID int64
}
