package table

import (
	"archive/zip"
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"time"

	"github.com/xuri/excelize/v2"

	"github.com/bfml/bfml/internal/store/memlimit"
)

// readWorkbook reads the visible sheet with the most rows: the others tend to be covers and notes.
func readWorkbook(content []byte) (rows []Row, notes []string, err error) {
	defer func() {
		if recover() != nil { // excelize indexes by numbers that it takes from the file
			err = errors.New("the workbook is damaged")
		}
	}()
	if err := checkUnpackedSize(content); err != nil {
		return nil, nil, err
	}
	// Equal limits keep excelize from writing temporary files.
	book, err := excelize.OpenReader(bytes.NewReader(content), excelize.Options{UnzipSizeLimit: MaxBytes, UnzipXMLSizeLimit: MaxBytes})
	if err != nil {
		return nil, nil, fmt.Errorf("it is not a readable .xlsx workbook (%w): save it as .xlsx or CSV", err)
	}
	defer book.Close()
	chosen, filledSheets := "", 0
	for _, sheet := range book.GetSheetList() {
		if visible, err := book.GetSheetVisible(sheet); err != nil || !visible {
			continue
		}
		sheetRows, err := readSheet(book, sheet)
		if err != nil {
			return nil, nil, fmt.Errorf("sheet %s: %w", Quote(sheet), err)
		}
		if len(sheetRows) > 0 {
			filledSheets++
		}
		if len(sheetRows) > len(rows) {
			chosen, rows = sheet, sheetRows
		}
	}
	if filledSheets > 1 {
		notes = append(notes, fmt.Sprintf("read the sheet %s, the longest of %d", Quote(chosen), filledSheets))
	}
	if len(rows) == 0 && len(book.GetSheetList()) == 0 {
		return nil, nil, errors.New("it is not an .xlsx workbook: save it as .xlsx or CSV")
	}
	if len(rows) == 0 {
		return nil, nil, nil
	}
	rows, err = markCellTypes(book, chosen, rows)
	return rows, notes, err
}

func checkUnpackedSize(content []byte) error {
	// The XML, and the cells that are made of it.
	const copies = 4
	size := 0.0
	if members, err := zip.NewReader(bytes.NewReader(content), int64(len(content))); err == nil {
		for _, member := range members.File {
			size += float64(member.UncompressedSize64)
		}
	}
	return memlimit.Check("the workbook", copies*min(size, MaxBytes))
}

var shownDate = regexp.MustCompile(`\d:\d\d|\d[-/.]\d+[-/.]\d|(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[- ]\d`)

// dateColumns finds the columns that mostly show dates or times. Those are
// stored as numbers, and should count as text just as they do in a CSV file.
func dateColumns(book *excelize.File, sheet string) map[int]bool {
	cursor, err := book.Rows(sheet)
	if err != nil {
		return nil
	}
	defer cursor.Close()
	balance := map[int]int{}
	for line := 0; line < sniffedRows && cursor.Next(); line++ {
		cells, _ := cursor.Columns()
		for column, cell := range cells {
			if IsNumber(cell) {
				balance[column]--
			} else if shownDate.MatchString(cell) {
				balance[column]++
			}
		}
	}
	dates := map[int]bool{}
	for column, count := range balance {
		dates[column] = count > 0
	}
	return dates
}

func readSheet(book *excelize.File, sheet string) ([]Row, error) {
	cursor, err := book.Rows(sheet)
	if err != nil {
		return nil, err
	}
	defer cursor.Close()
	dates := dateColumns(book, sheet)
	var rows []Row
	width := 0
	for line := 1; cursor.Next(); line++ {
		// Raw values keep the digits that a cell's display format would round away.
		cells, err := cursor.Columns(excelize.Options{RawCellValue: true})
		if err != nil {
			return nil, err
		}
		for column, cell := range cells {
			if serial, err := strconv.ParseFloat(cell, 64); dates[column] && err == nil {
				if date, err := excelize.ExcelDateToTime(serial, false); err == nil {
					cells[column] = date.Format(time.DateTime)
				}
			}
		}
		// A row that comes with empty cells has formulas in them.
		if len(cells) > 0 {
			rows = append(rows, Row{Line: line, Cells: mapCells(cells, trim)})
		}
		if width = max(width, len(cells)); width*len(rows) > maxCells || line > excelize.TotalRows {
			return nil, fmt.Errorf("it is above the limit of %d cells", maxCells)
		}
	}
	if err := checkCells(len(rows), width); err != nil {
		return nil, err
	}
	for i, row := range rows {
		rows[i].Cells = append(row.Cells, make([]string, width-len(row.Cells))...)
	}
	return rows, cursor.Error()
}
